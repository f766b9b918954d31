import { expect, test } from "vitest";
import { typeErrors } from "../support/projects.ts";

test("each way to mount takes only the options that it can honour", async () => {
  const text = `
    import { memory, mount, mountInWorker, mountSupervised } from "fusewire";
    interface Own { url: string }
    declare const backendOptions: Own;
    void mountInWorker("./fs.ts", "m", { backendOptions, threads: 2, transport: "uring" });
    void mountSupervised("./fs.ts", "m", { backendOptions, watch: true, readOnly: true });
    // @ts-expect-error
    void mount(memory(), "m", { threads: 2 });
    // @ts-expect-error
    void mountInWorker("memory", "m", { backendOptions: "size=1M" });
    // @ts-expect-error
    void mountSupervised("./fs.ts", "m", { transport: "uring" });
    // @ts-expect-error
    void mountSupervised("./fs.ts", "m", { passthrough: true });
    // @ts-expect-error
    void mountSupervised("./fs.ts", "m", { record: "trace" });`;
  expect(await typeErrors({ "main.ts": text })).toBe("");
});
