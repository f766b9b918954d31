module.exports = require("./load.cjs")("../backends/s3/index.js", () => require("../backends/s3/index.js"));
