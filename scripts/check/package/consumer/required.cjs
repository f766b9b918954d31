exports.library = require("fusewire");
exports.Fuse = require("fusewire/fuse-native");
