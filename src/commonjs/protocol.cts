module.exports = require("./load.cjs")("../../protocol/index.js");
