// Root serves, and other users call. Before Linux 6.2 an ACL reaches a FUSE server as an xattr that nobody has checked.
import { mirror } from "fusewire";
import { type Cases, EVERY_BACKEND, onEach } from "./scene.ts";

const SHARED = { allowOther: true };
const BACKENDS = ["ext4", "memory", "mirror", "overlay"] as const;

const SECRET = "echo secret > f; chmod 600 f; mkdir d; echo guarded > g; setfacl -m u:1000:- g";
const STRANGER = `
  refused "not permitted" as 1000 setfacl -m u:1000:rw f
  refused "not permitted" as 1000 setfacl -d -m u:1000:rwx d
  refused "not permitted" as 1000 setfattr -x system.posix_acl_access g
  refused "Permission denied" as 1000 cat f
  refused "Permission denied" as 1000 cat g
  same "$(getfacl -s f d $(find $source -name f -o -name d))" ""`;

const ACLS = `
  echo text > f; chown 1000:1002 f; chmod 600 f
  mkdir d; setfacl -d -m u::rwx,u:1001:rwx,g::-,o::- d
  echo text > setgid; chown 1000:100 setgid; chmod 2755 setgid`;
const ENFORCED = `
  as 1000 setfacl -m u:1001:r f
  same "$(as 1001 cat f) $(stat -c %a f)" "text 640"
  refused "Permission denied" as 1002 cat f
  as 1000 chmod 600 f; refused "Permission denied" as 1001 cat f
  umask 077; echo text > d/new; echo text > plain
  same "$(stat -c %a d/new plain | xargs) $(as 1001 cat d/new)" "660 600 text"
  as 1000 setfacl -m u:1001:r setgid; same $(stat -c %a setgid) 755`;

// CAP_NET_RAW, as setcap(8) stores it.
const CAPABILITY = "0x0100000200200000000000000000000000000000";
const PRIVILEGED = `
  for name in written emptied cut grown root chowned; do echo text > $name; done
  chown 5:100 *; chmod 6777 *; echo text > capable; chmod 666 capable
  setfattr -n security.capability -v ${CAPABILITY} capable; mkdir -m 1777 open
  echo text > locking; chown 5:100 locking; chmod 2666 locking`;
const CLEARED = `
  refused "not permitted" as 1000 chown 1000 chowned
  as 1000 sh -ec 'echo >> written; : > emptied; truncate -s 1 cut; fallocate -l 9 grown; echo >> capable; : > open/own'
  as 1000 sh -c 'echo >> locking'; same $(stat -c %a locking) 666
  echo >> root; chown 6 chowned
  same "$(stat -c %a written emptied cut grown root chowned | xargs)" "777 777 777 777 6777 777"
  refused "No such attribute" getfattr -n security.capability capable
  same $(stat -c %u:%g open/own) 1000:1000
  refused "not permitted" as 1001 rm -f open/own`;

export const rights: Cases = {
  ...onEach(["ext4", ...EVERY_BACKEND], "a user cannot setfacl root's file", (scene, target) =>
    scene.check(target, SECRET, STRANGER, SHARED),
  ),

  ...onEach(BACKENDS, "ACLs are enforced and inherited", (scene, target) =>
    scene.check(target, ACLS, ENFORCED, SHARED),
  ),

  ...onEach(BACKENDS, "changes clear set-id bits and capabilities", (scene, target) =>
    scene.check(target, PRIVILEGED, CLEARED, SHARED),
  ),

  async "no ACL reaches a filesystem that does not declare them"(scene) {
    await scene.sh(SECRET, scene.source);
    await scene.mount({ ...mirror(scene.source), posixAcl: false }, SHARED);
    await scene.sh(`
      refused "not supported" as 1000 setfacl -m u:1000:rw f
      refused "not supported" as 1000 setfattr -x system.posix_acl_access g
      refused "Permission denied" as 1000 cat $source/f
      refused "Permission denied" as 1000 cat $source/g`);
  },

  async "a mirror of /proc keeps its secrets"(scene) {
    await scene.mount(mirror("/proc"), SHARED);
    await scene.sh('same "$(as 1000 cat version)" "$(cat /proc/version)"; refused denied as 1000 cat 1/maps');
  },

  "others are kept out by default": (scene) =>
    scene.check("mirror", "echo text > f", 'refused "Permission denied" as 1000 cat $mnt/f'),
};
