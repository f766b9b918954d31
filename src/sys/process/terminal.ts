import { closeSync, openSync } from "node:fs";
import { check, ioctl } from "../descriptors.ts";
import { bind } from "../native.ts";

const TIOCNOTTY = 0x5422;
const TCIFLUSH = 0;

const setpgid = bind<[pid: number, group: number]>("int setpgid(int, int)");
const tcflush = bind<[fd: number, queue: number]>("int tcflush(int, int)");

/** Drops what has been typed at standard input and not read, so that it cannot pass for the answer to a question. */
export function dropTypeAhead(): void {
  tcflush(0, TCIFLUSH);
}

/**
 * Takes this process out of reach of its terminal's signals and job control, as setsid(2) would, but stays in the
 * session. With autogroup, each session is a group to the scheduler, and a switch between two costs about 1 µs more.
 */
export function leaveTerminal(): void {
  check(setpgid(0, 0), "setpgid");
  let terminal: number;
  try {
    terminal = openSync("/dev/tty", "r");
  } catch {
    return; // It has none.
  }
  ioctl(terminal, TIOCNOTTY, new Uint8Array(1));
  closeSync(terminal);
}
