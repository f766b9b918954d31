import { readFile } from "node:fs/promises";
import { expect, onTestFinished, vi } from "vitest";
import { makeBucket } from "../../scripts/s3/bucket.ts";
import { ENV, imitationForTest } from "../s3/support.ts";
import { testPage } from "../support/markdown.ts";

testPage("docs/s3.md", {
  async S3({ cwd, serve }) {
    const endpoint = `http://127.0.0.1:${(await imitationForTest()).port}`;
    const bucket = await makeBucket(endpoint, "photos");
    await bucket.put("2026/cat", "purr");
    for (const [name, value] of Object.entries({ ...ENV, AWS_ENDPOINT_URL: endpoint })) vi.stubEnv(name, value);
    onTestFinished(() => vi.unstubAllEnvs());
    await serve();
    expect(await readFile(`${cwd}/mnt/cat`, "utf8")).toBe("purr");
  },
});
