// A server that can be killed, whose store is in its parent. Arguments: the library, the mountpoint, options as JSON.
const [library, mountpoint, options] = process.argv.slice(2);
const { fromStore, mount } = await import(library);

const waiting = new Map();
let lastNumber = 0;
process.on("message", ({ number, result, error }) => waiting.get(number)(result, error));

const remote =
  (method) =>
  async ({ signal, progress, body, ...request }) => {
    const bytes = await body?.bytes();
    return new Promise((resolve, reject) => {
      waiting.set(++lastNumber, (result, error) => (error ? reject(error) : resolve(result)));
      process.send({ number: lastNumber, method, request, bytes });
    });
  };
const group = (names, prefix) => Object.fromEntries(names.map((name) => [name, remote(prefix + name)]));

const store = {
  name: "bucket",
  ...group(["list", "get", "getRange", "head", "put", "delete", "copy"], ""),
  multipart: { partSize: 100_000, ...group(["start", "put", "finish", "abort"], "multipart.") },
};
const { closed } = await mount(fromStore(store, JSON.parse(options)), mountpoint, { watchdog: false });
console.log("serving");
await closed;
process.disconnect();
