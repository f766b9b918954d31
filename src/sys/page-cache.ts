import { bind } from "./native.ts";

const POSIX_FADV_DONTNEED = 4;

const fadvise = bind<[fd: number, offset: number, length: number, advice: number]>(
  "int posix_fadvise(int, long, long, int)",
);

/** Asks the kernel to drop what it has cached of one file or listing. Pages that are dirty or mapped stay. */
export function dropPages(fd: number): void {
  fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
}
