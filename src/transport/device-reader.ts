import { InHeader } from "../../protocol/layouts/connection.ts";
import { WriteIn } from "../../protocol/layouts/files.ts";
import { addressOf } from "../sys/io.ts";

const PAGE = 4096;

/** Memory in which a write's data starts on a page, so that the kernel copies each page in one piece. */
export function requestMemory(size: number, prefault: boolean): Buffer {
  const bytes = Buffer.allocUnsafeSlow(size + PAGE);
  if (prefault) bytes.fill(0);
  const start = PAGE - ((Number(addressOf(bytes)) + InHeader.baseSize + WriteIn.baseSize) % PAGE);
  return bytes.subarray(start, start + size);
}
