// The calls that open files and change their content.
import { quote } from "../../../../protocol/names.ts";
import type { FileHandle } from "../../file-handle.ts";
import { Mismatch, type Trial } from "../trial.ts";
import { Entry, type Model } from "./model.ts";
import { type Call, chosen, dataCode, dataOf, onFile, onPath, type Step } from "./step.ts";

export const MAX_OPEN = 4;
const OPEN_FLAGS = ["w+", "r+", "r", "r+", "a", "r+", "w", "a+"];

function canOpen(path: string, flags: string, model: Model): boolean {
  return model.fileAt(path) !== undefined || (!flags.startsWith("r") && model.isFree(path));
}

async function openFile(t: Trial, path: string, flags: string, model: Model): Promise<[FileHandle, Entry]> {
  const handle = await t.client.open(path, flags);
  const entry = model.find(path) ?? model.set(path, new Entry("file", 0o644));
  if (flags.startsWith("w")) entry.resize(0);
  entry.isDirect = handle.directIo;
  return [handle, entry];
}

function wholeFile(method: "writeFile" | "appendFile", flags: string): Omit<Call, "weight"> {
  return {
    code: (step) => onPath(method, step.path, dataCode(step)),
    plan(step, model) {
      if (!canOpen(step.path, flags, model)) return undefined;
      return async (t) => {
        const [handle, entry] = await openFile(t, step.path, flags, model);
        await handle.writeFile(dataOf(step));
        await handle.close();
        entry.write(dataOf(step), entry.data.length);
      };
    },
  };
}

const writeFile: Call = { weight: 3, ...wholeFile("writeFile", "w") };
const appendFile: Call = { weight: 1, simpler: writeFile, ...wholeFile("appendFile", "a") };

const open: Call = {
  weight: 3,
  simpler: writeFile,
  code: (step) => `const file${step.file} = ${onPath("open", step.path, quote(chosen(OPEN_FLAGS, step)))}`,
  plan(step, model) {
    const flags = chosen(OPEN_FLAGS, step);
    if (model.files.has(step.file) || model.files.size >= MAX_OPEN || !canOpen(step.path, flags, model))
      return undefined;
    return async (t) => {
      const [handle, entry] = await openFile(t, step.path, flags, model);
      entry.opens++;
      const access = { reads: /[r+]/.test(flags), writes: flags !== "r", appends: flags.startsWith("a") };
      model.files.set(step.file, { entry, handle, ...access });
    };
  },
};

const close: Call = {
  weight: 2,
  takes: "file",
  code: ({ file }) => onFile("close", file),
  plan({ file }, model) {
    const open = model.files.get(file);
    if (!open) return undefined;
    return async () => {
      await open.handle.close();
      model.files.delete(file);
      open.entry.opens--;
    };
  },
};

const sync: Call = {
  weight: 2,
  takes: "file",
  refusals: [],
  code: ({ file }) => onFile("sync", file),
  plan({ file }, model) {
    const open = model.files.get(file);
    return open && (() => open.handle.sync());
  },
};

function writable(file: number, model: Model) {
  const open = model.files.get(file);
  return open?.writes ? open : undefined;
}

const write: Call = {
  weight: 7,
  takes: "file",
  simpler: writeFile,
  code(step) {
    const data = dataCode(step);
    return onFile(
      "write",
      step.file,
      data,
      ...(data.startsWith("Buffer") ? [0, dataOf(step).length] : []),
      step.offset,
    );
  },
  plan(step, model) {
    const open = writable(step.file, model);
    if (!open) return undefined;
    const data = dataOf(step);
    return async () => {
      const { bytesWritten } = await open.handle.write(data, 0, data.length, step.offset);
      open.entry.write(data.subarray(0, bytesWritten), open.appends ? open.entry.data.length : step.offset);
    };
  },
};

const truncate: Call = {
  weight: 2,
  refusals: [],
  code: ({ path, offset }) => onPath("truncate", path, offset),
  plan({ path, offset }, model) {
    const entry = model.fileAt(path);
    return entry && ((t) => t.client.truncate(path, offset).then(() => entry.resize(offset)));
  },
};

const ftruncate: Call = {
  weight: 4,
  takes: "file",
  refusals: [],
  simpler: truncate,
  code: ({ file, offset }) => onFile("truncate", file, offset),
  plan({ file, offset }, model) {
    const open = writable(file, model);
    return open && (() => open.handle.truncate(offset).then(() => open.entry.resize(offset)));
  },
};

const FALLOCATIONS = [[], ["keepSize"], ["punchHole"], ["zeroRange"], ["zeroRange", "keepSize"]];

const fallocate: Call = {
  weight: 1.5,
  takes: "file",
  refusals: [],
  code(step) {
    const options = chosen(FALLOCATIONS, step).map((name) => `${name}: true`);
    return onFile("fallocate", step.file, step.offset, step.size, ...(options[0] ? [`{ ${options.join(", ")} }`] : []));
  },
  plan(step, model) {
    const { offset, size } = step;
    const open = writable(step.file, model);
    if (!open || open.appends || size === 0) return undefined;
    const options = Object.fromEntries(chosen(FALLOCATIONS, step).map((name) => [name, true]));
    return async () => {
      await open.handle.fallocate(offset, size, options);
      const { entry } = open;
      if (!options.keepSize && !options.punchHole) entry.resize(Math.max(entry.data.length, offset + size));
      if (options.punchHole || options.zeroRange) entry.data.subarray(offset, offset + size).fill(0);
      entry.mtime = undefined;
    };
  },
};

const overlaps = ({ offset, toOffset, size }: Step) => Math.abs(offset - toOffset) < size;

const copyFileRange: Call = {
  weight: 3,
  takes: "file",
  refusals: ["EXDEV"],
  code: ({ file, toFile, offset, toOffset, size }) =>
    onFile("copyFileRange", file, `file${toFile}`, offset, toOffset, size),
  plan(step, model) {
    const { offset, toOffset, size } = step;
    const [from, to] = [model.files.get(step.file), writable(step.toFile, model)];
    if (!from?.reads || !to || to.appends || (from.entry === to.entry && overlaps(step))) return undefined;
    const data = from.entry.data.subarray(offset, offset + size);
    if (data.length === 0) return undefined;
    return async () => {
      const { bytesCopied } = await from.handle.copyFileRange(to.handle, offset, toOffset, size);
      if (bytesCopied === 0) throw new Mismatch("the bytes copied", `1 to ${data.length}`, "0");
      to.entry.write(data.subarray(0, bytesCopied), toOffset);
    };
  },
};

export const writes = {
  writeFile,
  appendFile,
  open,
  close,
  sync,
  write,
  truncate,
  ftruncate,
  fallocate,
  copyFileRange,
};
