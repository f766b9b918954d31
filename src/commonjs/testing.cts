module.exports = require("./load.cjs")("../testing/index.js", () => require("../testing/index.js"));
