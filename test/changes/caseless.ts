// A filesystem that keeps the case of a name but ignores it, as those of macOS and Windows do.
import { memory, wrap } from "fusewire";

const spellings = new Map();

function spelled(parent, name, isNew) {
  const key = `${parent}/${name.toLowerCase()}`;
  if (isNew) spellings.set(key, name);
  return spellings.get(key) ?? name;
}

export default wrap(memory(), ({ operation, request }, next) => {
  const { parent, name, newParent, newName } = request;
  if (parent === undefined) return next();
  const old = spelled(parent, name, operation === "create" || operation === "mkdir");
  return next({ ...request, name: old, newName: newName && spelled(newParent, newName, true) });
});
