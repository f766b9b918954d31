import { type Filesystem, tree } from "fusewire";

// An enum, which Node cannot run by stripping types.
enum Text {
  hello = "typed",
}

const filesystem: Filesystem = tree({ hello: Text.hello, pid: () => `${process.pid}` });
export default filesystem;
