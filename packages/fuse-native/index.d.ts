import Fuse = require("fusewire/fuse-native");

export = Fuse;
