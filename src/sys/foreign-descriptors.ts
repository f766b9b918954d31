// Descriptors that pass between processes.

import { Errno } from "../../protocol/errno.ts";
import { check, setBlocking, setInherited } from "./descriptors.ts";
import { MSG_CMSG_CLOEXEC, MSG_NOSIGNAL, messageHeader, SCM_RIGHTS, SOL_SOCKET } from "./message-header.ts";
import { bind, bindAsync, koffi } from "./native.ts";
import { cString } from "./strings.ts";

const MFD_CLOEXEC = 1;

const memfdCreate = bind<[name: Uint8Array, flags: number]>("int memfd_create(void *, unsigned int)");
const sendmsg = bind<[fd: number, message: Uint8Array, flags: number]>("long sendmsg(int, void *, int)");
const recvmsg = bindAsync<[fd: number, message: Uint8Array, flags: number]>("long recvmsg(int, void *, int)");

/** A msghdr, followed by all that it points to: one iovec, room for one descriptor, and one byte. */
const Message = messageHeader().Int32LE("fd").UInt8("byte").compile();

function newMessage() {
  // Memory outside the JavaScript heap, which keeps its address.
  const bytes = Buffer.from(new ArrayBuffer(Message.baseSize));
  const address = (field: "vectorBase" | "rightsLength" | "byte") =>
    koffi().address(bytes) + BigInt(Message.getOffsetOf(field));
  return Object.assign(new Message(bytes), {
    vectors: address("vectorBase"),
    vectorCount: 1n,
    control: address("rightsLength"),
    controlLength: address("byte") - address("rightsLength"),
    vectorBase: address("byte"),
    vectorLength: 1n,
  });
}

/** Passes a descriptor over a Unix socket. Returns whether the peer was there to take it. */
export function sendDescriptor(socket: number, fd: number): boolean {
  const message = Object.assign(newMessage(), { level: SOL_SOCKET, type: SCM_RIGHTS, fd });
  message.rightsLength = message.controlLength;
  return sendmsg(socket, Message.raw(message), MSG_NOSIGNAL) > 0;
}

/** Waits for a descriptor on a Unix socket, and gives it closed on exec. Undefined if the peer sends none. */
export async function receiveDescriptor(socket: number): Promise<number | undefined> {
  const message = newMessage();
  let received: number;
  do received = await recvmsg(socket, Message.raw(message), MSG_CMSG_CLOEXEC);
  while (received === -Errno.EINTR);
  check(received, "recvmsg");
  return message.level === SOL_SOCKET && message.type === SCM_RIGHTS ? message.fd : undefined;
}

export function closeOnExec(fd: number): void {
  check(setInherited(fd, false), "fcntl");
}

/** Makes a descriptor that another program opened non-blocking, and closed on exec. */
export function prepareForServing(fd: number): void {
  closeOnExec(fd);
  check(setBlocking(fd, false), "fcntl");
}

/** An empty file that is in no directory, closed on exec. */
export function fileInMemory(name: string): number {
  return check(memfdCreate(cString(name), MFD_CLOEXEC), "memfd_create");
}
