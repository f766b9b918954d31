module.exports = require("./load.cjs")("../compat/index.js");
