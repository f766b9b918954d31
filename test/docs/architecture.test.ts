import { existsSync, readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { PROJECT } from "../support/processes.ts";

const page = readFileSync(`${PROJECT}docs/architecture.md`, "utf8");

test("every path on the architecture page exists", () => {
  const paths = page
    .replace(/^```.*?^```/gms, "")
    .match(/(?<![\w/(-])(src(\/[\w-]+)+(\.ts)?|([\w-]+\/)+[\w.-]+\.(ts|json))/g);
  expect(paths.length).toBeGreaterThan(40);
  expect(paths.filter((path) => !existsSync(PROJECT + path) && !existsSync(`${PROJECT}src/${path}`))).toEqual([]);
});

test.each(["src/server", "src/dispatch"])("the architecture page lists the subjects of %s", (folder) => {
  const table = page.split(`| In ${folder} |`)[1].split("\n\n")[0];
  const subjects = readdirSync(PROJECT + folder).filter((name) => !name.endsWith(".ts"));
  expect(table.match(/(?<=^\| )[\w-]+/gm).sort()).toEqual(subjects);
});
