// fusewire mount examples/hello.ts DIR
import { tree } from "fusewire";

export default tree({ hello: "Hello World!\n" });
