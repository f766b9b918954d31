module.exports = require("./load.cjs")("../trace/index.js");
