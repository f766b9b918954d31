module.exports = require("./load.cjs")("../mount/table/index.js", () => require("../mount/table/index.js"));
