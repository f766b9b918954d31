// The peer is marked optional so that no package manager fetches a "fusewire" of its own choosing.
module.exports = require("fusewire/fuse-native");
