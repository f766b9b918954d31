// Recognises the cases that the sequences of several users are meant to reach, by what they do on the reference.
import { dirname } from "node:path";
import { WRITES } from "./rights-sequences.ts";

const [SET_UID, SET_GID, STICKY, GROUP_EXECUTE] = [0o4000, 0o2000, 0o1000, 0o010];
const [ACCESS, DEFAULT, CAPABILITY] = ["system.posix_acl_access", "system.posix_acl_default", "security.capability"];

const loses = ({ before, after }, bit) => before?.mode & bit && after && !(after.mode & bit);
const keeps = ({ before, after, error }, bit) => !error && before?.mode & after?.mode & bit;
const losesXattr = ({ before, after }, name) => before?.xattrs[name] && after && !after.xattrs[name];
const isMember = ({ gid, groups }, file) => [gid, ...groups].includes(file.gid);
const creates = ({ before, after }) => !before && after;
const isDirectory = (file) => file.mode & 0o40000;

function modeAllowsReading(step) {
  const { uid, before } = step;
  return before.mode & (uid === before.uid ? 0o400 : isMember(step, before) ? 0o040 : 0o004);
}

const CLEARED = {
  "set-uid": (step) => loses(step, SET_UID),
  "set-gid": (step) => loses(step, SET_GID) && step.before.mode & GROUP_EXECUTE,
  "an outsider's set-gid without group execute": (step) => loses(step, SET_GID) && !(step.before.mode & GROUP_EXECUTE),
  "a capability": (step) => losesXattr(step, CAPABILITY),
};

export const CASES = {
  ...Object.fromEntries(
    [...Object.keys(WRITES), "chown"].flatMap((action) =>
      Object.entries(CLEARED).map(([what, holds]) => [
        `${action} clears ${what}`,
        (step) => step.action === action && holds(step),
      ]),
    ),
  ),
  "root's write keeps set-uid": (step) => step.action in WRITES && step.uid === 0 && keeps(step, SET_UID),
  "root's write clears set-uid": (step) => step.action in WRITES && step.uid === 0 && loses(step, SET_UID),
  "a user's write keeps set-uid": (step) => step.action === "write" && step.uid !== 0 && keeps(step, SET_UID),
  "a supplementary group keeps set-gid": (step) =>
    step.action in WRITES && keeps(step, SET_GID) && step.groups.includes(step.before.gid),
  "chown to a supplementary group": ({ action, before, after, groups }) =>
    action === "chown" && before?.gid !== after?.gid && groups.includes(after.gid),
  "chown is refused": ({ action, error }) => action === "chown" && error === "EPERM",
  "chmod changes an ACL": ({ action, before, after }) =>
    action === "chmod" && before?.xattrs[ACCESS] !== after?.xattrs[ACCESS],
  "an ACL changes the mode": ({ action, before, after }) => action === "setAcl" && before?.mode !== after?.mode,
  "an ACL clears set-gid": (step) => step.action === "setAcl" && loses(step, SET_GID),
  "an ACL keeps set-gid": (step) => step.action === "setAcl" && step.uid !== 0 && keeps(step, SET_GID),
  "a plain ACL replaces a longer one": (step) => step.action === "setAcl" && losesXattr(step, ACCESS),
  "an ACL is refused": ({ action, error }) => action === "setAcl" && error === "EPERM",
  "an ACL grants what the mode does not": (step) =>
    step.action === "readFile" && step.uid !== 0 && !step.error && !modeAllowsReading(step),
  "an ACL refuses what the mode grants": (step) =>
    step.action === "readFile" &&
    step.error === "EACCES" &&
    step.parentPath === "." &&
    step.before &&
    modeAllowsReading(step),
  "a file inherits an ACL": (step) => creates(step) && !isDirectory(step.after) && step.after.xattrs[ACCESS],
  "a directory inherits a default ACL": (step) =>
    step.action === "mkdir" && creates(step) && step.after.xattrs[DEFAULT],
  "a default ACL overrides the umask": (step) =>
    creates(step) && step.parent?.xattrs[DEFAULT] && step.after.mode & step.umask,
  "the umask applies": (step) => creates(step) && step.umask && step.parent && !step.parent.xattrs[DEFAULT],
  "a directory hands down its group": (step) =>
    creates(step) && step.parent?.mode & SET_GID && !isMember(step, step.after),
  "a new file is set-gid by a supplementary group": (step) =>
    creates(step) && !isDirectory(step.after) && step.after.mode & SET_GID && step.groups.includes(step.after.gid),
  "a sticky directory protects a name": ({ action, parent, error }) =>
    ["unlink", "rmdir", "rename"].includes(action) && parent?.mode & STICKY && error === "EPERM",
};

function actionOf([name, , flags, , inner]) {
  if (name !== "withFile") return name === "lchown" ? "chown" : name;
  return ["O_DIRECT", "O_TRUNC"].find((flag) => flags.includes(flag)) ?? inner;
}

/** The name of a case for each time that it occurs. `perform` runs steps in a new directory. */
export async function casesIn({ setup, operations }, perform) {
  const watched = operations.flatMap((step) => {
    const path = step[0] === "as" && typeof step[4] === "string" ? step[4] : ".";
    return [["inspect", dirname(path)], ["inspect", path], step, ["inspect", path]];
  });
  const results = (await perform([...setup, ...watched])).slice(setup.length);
  const file = ({ value }) => value && { ...value, mode: Number.parseInt(value.mode, 8) };

  return operations.flatMap(([name, user, umask, ...call], index) => {
    if (name !== "as" || typeof call[1] !== "string") return [];
    const [uid, gid, groups] = user.split(":");
    const [parent, before, { error }, after] = results.slice(index * 4, index * 4 + 4);
    const step = {
      ...{ uid: Number(uid), gid: Number(gid), groups: groups.split(",").filter(Boolean).map(Number), umask },
      ...{ action: actionOf(call), error, parentPath: dirname(call[1]) },
      ...{ parent: file(parent), before: file(before), after: file(after) },
    };
    return Object.keys(CASES).filter((title) => CASES[title](step));
  });
}
