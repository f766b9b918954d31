// In a project that is not "type": "module", a .ts backend is compiled to CommonJS, and so requires the library.
import { OptionError, tree } from "fusewire";
import { imported } from "./imported.cjs";

export default async () => tree({ same: `${(await imported()).OptionError === OptionError}` });
