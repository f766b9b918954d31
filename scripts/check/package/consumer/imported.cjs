exports.imported = () => import("fusewire");
