// Run by doctor in a mount namespace of its own. Mounts on the given directory, and prints what the kernel's INIT offers.
import { readSync } from "node:fs";
import { InitFlag } from "../../../protocol/constants.ts";
import { InHeader, InitIn } from "../../../protocol/layouts/connection.ts";
import { requestCapacity } from "../../dispatch/messages/index.ts";
import { attach } from "../../mount/attach.ts";
import { MAX_WRITE } from "../../options/index.ts";

export interface Offer {
  readonly major: number;
  readonly minor: number;
  readonly uring: boolean;
  readonly passthrough: boolean;
}

try {
  const attachment = await attach(process.argv[2] ?? "", { method: "syscall" });
  const request = Buffer.alloc(requestCapacity(MAX_WRITE));
  readSync(attachment.fd, request);
  attachment.closeNow();
  const { major, minor, flags2 } = new InitIn(request.subarray(InHeader.baseSize));
  const offers = (flag: bigint) => ((BigInt(flags2) << 32n) & flag) !== 0n;
  const offer: Offer = {
    major,
    minor,
    uring: offers(InitFlag.OVER_IO_URING),
    passthrough: offers(InitFlag.PASSTHROUGH),
  };
  console.log(JSON.stringify(offer));
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}
