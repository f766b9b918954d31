module.exports = require("./load.cjs")("../trace/index.js", () => require("../trace/index.js"));
