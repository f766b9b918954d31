// `fusewire try` and `fusewire changes`, as an ordinary user types them.
import { chmodSync, existsSync, readdirSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { expect, test } from "vitest";
import { fill } from "../backends/overlay/support.ts";
import { MEMBER, TEAM } from "../run/support.ts";
import { describeWith, findTool, LONG, needs } from "../support/needs.ts";
import { shell } from "../support/processes.ts";
import { described, needsUsers, stageFor } from "./support.ts";

describeWith([...needsUsers, needs.tool("npm")], "fusewire try", () => {
  test("on a terminal, an npm install is reviewed, discarded and applied", LONG, async () => {
    const here = await stageFor("nobody");
    const { top, work } = here;
    fill(`${top}/package`, {
      "package.json": '{ "name": "greet", "version": "1.0.0" }',
      "index.js": 'module.exports = "hello from greet";',
      ...Object.fromEntries(Array.from({ length: 11 }, (_, index) => [`${index}.js`, ""])),
    });
    await here.sh(`tar czf greet-1.0.0.tgz -C .. package; mkdir project ../tmp/npm; cd project
      printf '{\\n  "name": "project"\\n}\\n' > package.json; echo 'console.log(require("greet"))' > main.js`);
    // As with Node, the user may not reach the place where npm is installed.
    await here.asRoot("mount", "--bind", dirname(dirname(realpathSync(findTool("npm")))), `${top}/tmp/npm`);
    symlinkSync("tmp/npm/bin/npm-cli.js", `${top}/npm`);
    writeFileSync(`${top}/fusewire`, `#!/bin/sh\nexec ${here.cli.join(" ")} "$@"`);
    chmodSync(`${top}/fusewire`, 0o755);
    const npmrc = "offline=true\naudit=false\nfund=false\nupdate-notifier=false\nregistry=http://127.0.0.1:9/\n";
    writeFileSync(`${top}/tmp/.npmrc`, npmrc);
    const inherited = Object.keys(process.env).filter((name) => /^npm_/i.test(name));
    const env = { ...here.env, ...Object.fromEntries(inherited.map((name) => [name, undefined])), NO_COLOR: "1" };
    const result = await here.atTerminal("changes/terminal.py", ["fusewire"], { cwd: `${work}/project`, env });
    expect(result, result.stderr).toMatchObject({ status: 0, stderr: "" });
    // Only the one that was kept.
    expect(readdirSync(`${top}/tmp`).filter((name) => name.startsWith("fusewire-try-"))).toHaveLength(1);
  });

  test("with no terminal, only --yes and success apply, and the status is the command's", LONG, async () => {
    const here = await stageFor("nobody");
    const directory = "a, b:c\\";
    const read = () => readFileSync(`${here.work}/${directory}/f`, "utf8");
    await here.sh(`mkdir '${directory}'; echo 0 > '${directory}/f'`);
    const keep = ["--dir", directory, "--keep", `${directory} kept`];
    const attempt = (flags, script) => here.fusewire(["try", ...keep, ...flags, "--", "sh", "-c", script]);

    const first = await attempt([], "echo 1 >> f; echo out");
    expect(first).toMatchObject({ status: 0, stdout: "out\n", stderr: expect.stringContaining("modified   f\n") });
    expect(await attempt(["--yes"], "echo 2 >> f; kill $$")).toMatchObject({ signal: "SIGTERM" });
    expect(read()).toBe("0\n");
    expect(await attempt(["--yes"], "echo 3 >> f")).toMatchObject({ status: 0 });
    expect(read()).toBe("0\n1\n2\n3\n");

    // The applied changes no longer cover the directory. The real one is changed behind the command's back.
    await here.sh(`echo mine > '${directory}/f'`);
    const running = here.start([...here.cli, "try", ...keep, "-y", "--", "sh", "-c", "cat f; echo 4 >> f; read _; :"]);
    await running.printed("mine");
    writeFileSync(`${here.work}/${directory}/f`, "meanwhile");
    running.child.stdin.end();
    const { status, stderr } = await running.exited;
    expect([status, read()]).toEqual([1, "meanwhile"]);
    expect(stderr).toMatch(
      /conflict: f was changed since the command ran\n.*Nothing was applied.*The changes are kept/s,
    );
    const apply = ["changes", "apply", `${directory} kept`, "--onto", directory];
    expect(await here.fusewire(apply)).toMatchObject({ status: 1, stderr: expect.stringContaining("--force") });
    expect(await here.fusewire([...apply, "--force"])).toMatchObject({ status: 0, stdout: "Applied: 1 modified.\n" });
  });

  test("bad usage is 2, and leaves nothing", async () => {
    const here = await stageFor("nobody");
    const cases = [
      [["try", "--keep", "inside", "--", "true"], 2, "as in ../changes"],
      [["try", "--dir", "", "--", "true"], 2, "--dir needs a path"],
      [["changes", "show", "missing", "--onto", "mnt"], 2, '"missing": no such file'],
      [["try", "--", "./no-such-program"], 127, "No changes in"],
    ];
    const results = await Promise.all(cases.map(([args]) => here.fusewire(args)));
    expect(results).toMatchObject(cases.map(([, status, text]) => ({ status, stderr: expect.stringContaining(text) })));
    expect([existsSync(`${here.work}/inside`), readdirSync(`${here.top}/tmp`)]).toEqual([false, []]);
  });

  test("arguments that are not UTF-8 are taken as they are, or refused by name", async () => {
    const here = await stageFor("nobody");
    const script = `odd=$(printf 'caf\\351'); mkdir project upper; echo mine > project/$odd; touch upper/.wh.$odd
      "$@" changes apply upper --onto project --force --exclude $odd; cat project/$odd
      "$@" try --dir project --keep $odd -- touch new || ls`;
    const { stdout, stderr } = await here.run(["sh", "-ec", script, "sh", ...here.cli]);
    expect(stdout).toBe("No changes to apply.\nmine\nmnt\nproject\nupper\n");
    expect(stderr).toMatch(/caf\\xe9" is not UTF-8/);
  });

  test("an upper directory that was made by hand applies to another user's open directory", async () => {
    const here = await stageFor("nobody");
    await shell('mkdir -m 777 "$1/shared"; sleep 0.02', here.work);
    await here.sh("mkdir upper; echo new > upper/f");
    await here.succeeds([...here.cli, "changes", "apply", "upper", "--onto", "shared"]);
    expect(readFileSync(`${here.work}/shared/f`, "utf8")).toBe("new\n");
  });

  test("other users' files and groups end as the command would have left them", async () => {
    const here = await stageFor("member");
    const FILL = `mkdir "$1"; cd "$1"; mkdir theirs shared
      for name in open unreadable team stranger theirs/mine theirs/open shared/f; do echo old > $name; done
      ln open second; chown -R 7:7 .; chown ${MEMBER}:${MEMBER} theirs/mine; chown ${MEMBER}:${TEAM} team
      chown ${MEMBER} stranger; chown :${TEAM} . shared; chmod 2775 . shared; chmod 666 open theirs/open; chmod 600 unreadable`;
    for (const name of ["direct", "tried"]) await shell(FILL, `${here.work}/${name}`);
    const script = `for name in open team stranger theirs/mine theirs/open; do echo new >> $name; done
      rm -f unreadable shared/f; echo new > shared/new; mkdir made; chmod 400 theirs/mine`;
    await here.sh(script, "direct");
    const { stderr } = await here.succeeds([...here.cli, "try", "--yes", "--", "sh", "-ec", script], "tried");
    expect(stderr).toContain("In all: 2 added, 6 modified, 2 deleted.");
    const trees = await Promise.all(["tried", "direct"].map((name) => described(`${here.work}/${name}`)));
    for (const entry of trees.flatMap(Object.values)) entry.mtime = undefined;
    expect(trees[0]).toEqual(trees[1]);
  });
});
