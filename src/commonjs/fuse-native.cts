module.exports = require("./load.cjs")("../compat/index.js", () => require("../compat/index.js"));
