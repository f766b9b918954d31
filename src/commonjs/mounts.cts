module.exports = require("./load.cjs")("../mount/table/index.js");
