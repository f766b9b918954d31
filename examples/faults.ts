// A directory on a bad disk: some operations are slow, and some of those fail with EIO.
// fusewire mount examples/faults.ts DIR -o source=/srv/data,operations=write:fsync,rate=0.1,delay=50
import { setTimeout as sleep } from "node:timers/promises";
import { errno, mirror, wrap } from "fusewire";

type Options = Record<string, string | true>;

export default function faults({ source, operations = "read:write", rate = "0.1", delay = "0", ...rest }: Options) {
  const [unknown] = Object.keys(rest);
  if (unknown) throw new Error(`unknown option ${unknown}`);
  if (typeof source !== "string") throw new Error("give the directory to serve, as in -o source=/srv/data");
  if (!(Number(rate) >= 0 && Number(rate) <= 1)) throw new Error("rate is a probability, from 0 to 1");
  if (!(Number(delay) >= 0)) throw new Error("delay is a number of milliseconds");
  const disk = mirror(source);
  const faulty = String(operations).split(":");
  for (const name of faulty) if (!(name in disk)) throw new Error(`there is no operation ${name}`);

  return wrap(disk, ({ operation }, next) => {
    if (!faulty.includes(operation)) return next();
    // As with a disk, a signal does not cut the wait short.
    return sleep(Number(delay)).then(() => {
      if (Math.random() < Number(rate)) throw errno("EIO");
      return next();
    });
  });
}
