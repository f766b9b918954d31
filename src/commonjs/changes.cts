module.exports = require("./load.cjs")("../changes/index.js", () => require("../changes/index.js"));
