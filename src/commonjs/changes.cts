module.exports = require("./load.cjs")("../changes/index.js");
