// A deputy's process. It makes the calls that it is sent, until its socket closes.
import { Errno } from "../../../../protocol/errno.ts";
import { errnoOf } from "../../../filesystem/errors.ts";
import { openat } from "../../../sys/at.ts";
import { close } from "../../../sys/files.ts";
import { chown, setxattr } from "../../../sys/metadata.ts";
import { receivePacket, sendPacket } from "../../../sys/packets.ts";
import { cString } from "../../../sys/strings.ts";
import { statOf } from "../../host/attributes.ts";
import { reopen } from "../../host/names.ts";
import { readXattr } from "../../host/xattrs.ts";
import { type Errand, packetOf, type Report, SOCKET } from "./deputy.ts";

function perform(errand: Errand, [fd = -1, target = -1]: readonly number[]): Report {
  switch (errand.call) {
    case "open": {
      const { name, flags } = errand;
      const opened = name === undefined ? reopen(fd, flags) : openat(fd, cString(name), flags);
      return opened < 0 ? { result: opened } : { result: 0, fd: opened };
    }
    case "getxattr": {
      const value = readXattr(fd, errand.name);
      return value ? { result: 0, value } : { result: -Errno.ENODATA };
    }
    case "copyGroup":
      return { result: chown(target, undefined, statOf(fd).gid) };
    case "copyXattr": {
      const value = readXattr(fd, errand.name);
      return { result: value ? setxattr(target, cString(errand.name), value, value.length, 0) : 0 };
    }
  }
}

for (let packet = receivePacket(SOCKET); packet; packet = receivePacket(SOCKET)) {
  let report: Report;
  try {
    report = perform(JSON.parse(packet.bytes.toString()), packet.fds);
  } catch (error) {
    report = { result: -(errnoOf(error) ?? Errno.EIO) };
  }
  const reply = packetOf(report);
  // First, or a file that the server goes on to execute could still be open here.
  for (const fd of packet.fds) close(fd);
  sendPacket(SOCKET, reply);
  for (const fd of reply.fds) close(fd);
}
