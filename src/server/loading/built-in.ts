// The backends that have names on the command line. Each is loaded only when it is named.
import { totalmem } from "node:os";
import type { S3Options } from "../../backends/s3/options.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import {
  OptionError,
  type OptionTexts,
  parseDecimal,
  parseInteger,
  parseOctal,
  parseSize,
} from "../../options/index.ts";

/** Gives the value of the option `name`, from its text or from `true` if it has none. */
type Reader<Value = unknown> = (text: string | true, name: string) => Value;
type Readers = Readonly<Record<string, Reader>>;

export interface BuiltIn<Takes extends Readers = Readers> {
  /** How it is typed. With a colon, it takes an argument. */
  readonly usage: string;
  /** Its lines in `fusewire mount --help`. */
  readonly help: readonly string[];
  /** Its own options. After `-o`, `fileMode` is spelled `file_mode`. */
  readonly takes: Takes;
  /** `name` is the whole word that was typed, such as `mirror:/srv/data`. */
  load(options: { readonly [Key in keyof Takes]?: ReturnType<Takes[Key]> }, name: string): Promise<Filesystem>;
  /** The files that a supervisor's next server must reach. It throws an OptionError if none could take over. */
  needs?(options: OptionTexts, name: string): readonly (string | true | undefined)[];
  /** It keeps everything in memory, so a replay may write to it unasked. */
  readonly selfContained?: true;
}

/** Gives `load` the types of what `takes` reads. */
const backend = <Takes extends Readers>(row: BuiltIn<Takes>): BuiltIn => row;

function refuse(message: string): never {
  throw new OptionError(message);
}

const on: Reader<true> = (text, name) => text === true || refuse(`The option ${name} takes no value.`);

const directory: Reader<string> = (text, name) =>
  text !== true && text !== "" ? text : refuse(`The option ${name} needs a directory, as in ${name}=DIR.`);

function value<Value>(
  example: string,
  parse: (text: string) => Value,
  accepts: (value: Value) => boolean,
): Reader<Value> {
  return (text, name) =>
    text !== true && accepts(parse(text))
      ? parse(text)
      : refuse(`The option ${name} needs a value such as ${name}=${example}.`);
}

const word = (example: string) => value(example, String, Boolean);
const whole = (example: string, parse = parseInteger) => value(example, parse, Number.isSafeInteger);
const seconds = (example: string) => value(example, parseDecimal, Number.isFinite);

const parseMemorySize = (text: string) =>
  text.endsWith("%") ? Math.floor((totalmem() * parseInteger(text.slice(0, -1))) / 100) : parseSize(text);

const argumentOf = (name: string) => name.replace(/^[^:]*:?/, "");
const withColons = (path: string) => path.replaceAll("\\:", ":");
/** Splits at colons. A backslash keeps one as text. */
const splitPaths = (list: string) => list.split(/(?<!\\):/).map(withColons);

export const BUILT_IN: readonly BuiltIn[] = [
  backend({
    usage: "memory",
    help: ["files in RAM; takes size=512M, nr_inodes=N, mode=OCTAL, uid=N, gid=N"],
    takes: {
      size: whole("512M", parseMemorySize),
      nrInodes: whole("100k", parseSize),
      mode: whole("1777", parseOctal),
      uid: whole("1000"),
      gid: whole("1000"),
    },
    load: async ({ nrInodes, ...options }) =>
      (await import("../../backends/memory/index.ts")).memory({ ...options, maxInodes: nrInodes }),
    selfContained: true,
  }),
  backend({
    usage: "hello",
    help: ["one read-only file"],
    takes: {},
    load: async () => (await import("../../backends/hello.ts")).hello(),
    selfContained: true,
  }),
  backend({
    usage: "mirror:DIR",
    help: ["a directory of the host; takes locks, exclusive"],
    takes: { locks: on, exclusive: on },
    async load(options, name) {
      const source = argumentOf(name) || refuse("The mirror backend needs a directory, as in mirror:/srv/data.");
      return (await import("../../backends/mirror/index.ts")).mirror(source, options);
    },
    needs: (_, name) => [argumentOf(name)],
  }),
  backend({
    usage: "overlay",
    help: ["copy-on-write; takes lowerdir=A:B, upperdir=U, workdir=W, exclusive"],
    takes: { lowerdir: directory, upperdir: directory, workdir: directory, exclusive: on },
    async load({ lowerdir, upperdir, workdir, exclusive }) {
      if (!lowerdir) refuse("The overlay backend needs its directories, as in -o lowerdir=A:B,upperdir=U.");
      const lower = splitPaths(lowerdir);
      if (lower.includes("")) refuse("The option lowerdir has an empty path. Write a colon in a name as \\:.");
      const [upper, work] = [upperdir, workdir].map((path) => path && withColons(path));
      const { overlay } = await import("../../backends/overlay/index.ts");
      try {
        return overlay({ lower, upper, work, exclusive });
      } catch (error) {
        throw error instanceof TypeError ? new OptionError(error.message) : error;
      }
    },
    needs: ({ lowerdir, upperdir, workdir }) =>
      [lowerdir, upperdir, workdir].filter((list) => typeof list === "string").flatMap(splitPaths),
  }),
  backend({
    usage: "s3://BUCKET/PREFIX",
    help: [
      "objects in S3, with keys from the AWS_* variables or a profile; takes",
      "endpoint=URL, region=NAME, profile=NAME, anonymous, addressing=path,",
      "upload=background, staging=DIR, metadata, listing_timeout=5, prefetch=64M,",
      "concurrency=32, retry_timeout=60, stall_timeout=30,",
      "file_mode=644, directory_mode=755, uid=N, gid=N",
    ],
    takes: {
      endpoint: word("https://s3.example.com"),
      region: word("eu-west-1"),
      profile: word("work"),
      anonymous: on,
      addressing: word("path"),
      upload: word("background"),
      staging: directory,
      metadata: on,
      listingTimeout: seconds("5"),
      prefetch: whole("64M", parseSize),
      concurrency: whole("32"),
      retryTimeout: seconds("60"),
      stallTimeout: seconds("30"),
      fileMode: whole("644", parseOctal),
      directoryMode: whole("755", parseOctal),
      uid: whole("1000"),
      gid: whole("1000"),
    } satisfies Record<Exclude<keyof S3Options, "credentials" | "log">, Reader>,
    // `s3` checks the words itself.
    load: async (options, url) => (await import("../../backends/s3/index.ts")).s3(url, options as S3Options),
    needs({ upload, staging }) {
      if (upload === "background" && staging === undefined)
        refuse("To be supervised, upload=background needs staging=DIR, where a new server finds the files that wait.");
      return [staging];
    },
  }),
];
