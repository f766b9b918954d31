import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { meanSpeedOver, speedOver } from "../../bench/figures.ts";
import { draw, formatData, readData } from "../../bench/page.ts";

test("the page and its chart hold what the stored figures give", () => {
  const files = draw(readData());
  expect(files.size).toBe(2);
  for (const [path, text] of files) expect(readFileSync(path, "utf8"), "run `npm run bench -- --draw`").toBe(text);
});

const run = {
  series: [
    { row: "time", server: "ours", unit: "ms", values: [1, 2, 4] },
    { row: "time", server: "quick", unit: "ms", values: [2, 4, 4] },
    { row: "time", server: "slow", unit: "ms", values: [1, 9, 9] },
    { row: "rate", server: "ours", unit: "operations/s", values: [8, 8, 8] },
    { row: "rate", server: "slow", unit: "operations/s", values: [1, 1, 1] },
  ],
};

test("a ratio is of speeds, round by round, against the peer with the best median", () => {
  expect(speedOver(run, "time", "ours", ["slow", "quick"])).toEqual({ median: 2, min: 1, max: 2 });
  expect(speedOver(run, "rate", "ours", ["quick"])).toBeUndefined();
  expect(meanSpeedOver(run, "ours", ["slow", "quick"])).toBe(4);
});

test("stored figures read back as they were", () => {
  const data = { group: { root: run } };
  expect(JSON.parse(formatData(data))).toEqual(data);
});
