module.exports = require("./load.cjs")("../../protocol/index.js", () => require("../../protocol/index.js"));
