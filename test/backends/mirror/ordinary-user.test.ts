import { expect } from "vitest";
import { testWith } from "../../support/needs.ts";
import { needsOrdinaryUser, ordinaryMachine } from "../../support/ordinary-user.ts";

// Modes bind such a server, so it must do through open files what it could not do by name.
const SCRIPT = `
  cd mnt
  (umask 777; exec 3> closed; echo one >&3; echo two >&3; stat -c '%a %s' closed)
  mkdir -p d/e; echo kept > d/e/f; chmod 444 d/e/f; ln d/e/f d/h; ln -s e/f d/s; mkfifo d/p; chmod 555 d/e
  cp -a d copy; tar -cf - d | (mkdir unpacked; tar -C unpacked -xf -)
  stat -c '%a %h %U' ../source/{copy,unpacked/d}/e/f
  exec 4< d/s; chmod 0 d; cat <&4; chmod 755 d
  mkdir -m 0 shut; mv shut moved; rmdir moved
  chmod -R u+w .; rm -rf ./*; ls -A ../source`;

testWith(
  needsOrdinaryUser,
  "a server that is not root serves files that its own user may not write",
  async () => {
    const machine = await ordinaryMachine();
    await machine.run(machine.as(["mkdir", "source"]));
    await machine.start(machine.as([...machine.cli, "mount", "mirror:source", "mnt"])).printed("Mounted");
    expect(await machine.run(machine.as(["bash", "-ec", SCRIPT]))).toMatchObject({
      status: 0,
      stdout: "0 8\n444 2 nobody\n444 2 nobody\nkept\n",
      stderr: "",
    });
  },
  60_000,
);
