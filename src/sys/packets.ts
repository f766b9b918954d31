// Messages that carry bytes and descriptors between processes, over a Unix socket.
import { Struct } from "typed-struct";
import { Errno } from "../../protocol/errno.ts";
import { check, socketPair } from "./descriptors.ts";
import { addressOf } from "./io.ts";
import { bind, bindAsync } from "./native.ts";

const SOL_SOCKET = 1;
const SCM_RIGHTS = 1;
const SO_RCVTIMEO = 20;
const MSG_NOSIGNAL = 0x4000;
const MSG_CMSG_CLOEXEC = 0x40000000;
/** Room for the largest xattr, and a header. */
const MOST_BYTES = 65_536 + 8;

type Transfer = [socket: number, message: Uint8Array, flags: number];
const sendmsg = bind<Transfer>("long sendmsg(int, void *, int)");
const recvmsg = bind<Transfer>("long recvmsg(int, void *, int)");
const recvmsgOnPool = bindAsync<Transfer>("long recvmsg(int, void *, int)");
const setsockopt = bind<[socket: number, level: number, option: number, value: Uint8Array, size: number]>(
  "int setsockopt(int, int, int, void *, unsigned int)",
);

/** A msghdr, followed by its one iovec and by room for two descriptors. */
const Message = new Struct("message")
  .BigUInt64LE("name")
  .BigUInt64LE("nameLength")
  .BigUInt64LE("vectors")
  .BigUInt64LE("vectorCount")
  .BigUInt64LE("control")
  .BigUInt64LE("controlLength")
  .BigUInt64LE("flags")
  .BigUInt64LE("vectorBase")
  .BigUInt64LE("vectorLength")
  .BigUInt64LE("rightsLength")
  .Int32LE("level")
  .Int32LE("type")
  .Int32Array("fds", 2)
  .compile();
const RIGHTS_HEADER = Message.getOffsetOf("fds") - Message.getOffsetOf("rightsLength");
const FD_BYTES = 4;

export interface Packet {
  /** At least one. */
  readonly bytes: Buffer;
  /** At most two. Those that are received are closed on exec, and are the receiver's to close. */
  readonly fds: readonly number[];
}

/** For a message and then its payload. It lies outside the JavaScript heap, and so keeps its address. */
const roomFor = (length: number) => Buffer.from(new ArrayBuffer(Message.baseSize + length));
let incoming: Buffer | undefined;

function messageIn(raw: Buffer, descriptors: number) {
  raw.fill(0, 0, Message.baseSize);
  const payload = raw.subarray(Message.baseSize);
  const address = (field: "vectorBase" | "rightsLength") => addressOf(raw) + BigInt(Message.getOffsetOf(field));
  const message = Object.assign(new Message(raw), {
    vectors: address("vectorBase"),
    vectorCount: 1n,
    vectorBase: addressOf(payload),
    vectorLength: BigInt(payload.length),
    control: address("rightsLength"),
    controlLength: BigInt(descriptors && RIGHTS_HEADER + FD_BYTES * descriptors),
  });
  return { message, raw, payload };
}

/** Two connected sockets, closed on exec. The first waits at most `seconds` for a packet. */
export function packetSockets(seconds: number): [number, number] {
  const sockets = socketPair("packets");
  const timeval = new Uint8Array(BigInt64Array.of(BigInt(seconds), 0n).buffer);
  check(setsockopt(sockets[0], SOL_SOCKET, SO_RCVTIMEO, timeval, timeval.length), "setsockopt");
  return sockets;
}

/** Returns whether the peer was there to take it. */
export function sendPacket(socket: number, { bytes, fds }: Packet): boolean {
  const { message, raw, payload } = messageIn(roomFor(bytes.length), fds.length);
  payload.set(bytes);
  Object.assign(message, { rightsLength: message.controlLength, level: SOL_SOCKET, type: SCM_RIGHTS });
  message.fds.set(fds);
  return sendmsg(socket, raw, MSG_NOSIGNAL) > 0;
}

/** It blocks. Undefined if the peer has gone, or takes too long. */
export function receivePacket(socket: number): Packet | undefined {
  incoming ??= roomFor(MOST_BYTES);
  const { message, raw, payload } = messageIn(incoming, 2);
  let length: number;
  do length = recvmsg(socket, raw, MSG_CMSG_CLOEXEC);
  while (length === -Errno.EINTR);
  if (length <= 0) return undefined;
  const count = message.type === SCM_RIGHTS ? (Number(message.rightsLength) - RIGHTS_HEADER) / FD_BYTES : 0;
  return { bytes: Buffer.from(payload.subarray(0, length)), fds: [...message.fds.subarray(0, count)] };
}

/** Passes one descriptor, with the one byte that it needs to travel. */
export const sendDescriptor = (socket: number, fd: number) => sendPacket(socket, { bytes: Buffer.of(0), fds: [fd] });

/** Waits for such a descriptor without blocking, and gives it closed on exec. Undefined if the peer sends none. */
export async function receiveDescriptor(socket: number): Promise<number | undefined> {
  const { message, raw } = messageIn(roomFor(1), 1);
  let received: number;
  do received = await recvmsgOnPool(socket, raw, MSG_CMSG_CLOEXEC);
  while (received === -Errno.EINTR);
  check(received, "recvmsg");
  return message.type === SCM_RIGHTS ? message.fds[0] : undefined;
}
