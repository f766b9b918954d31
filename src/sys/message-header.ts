import { Struct } from "typed-struct";

export const SOL_SOCKET = 1;
export const SCM_RIGHTS = 1;
export const MSG_NOSIGNAL = 0x4000;
export const MSG_CMSG_CLOEXEC = 0x40000000;

/** Starts a struct with a msghdr, its one iovec, and the header of the descriptors that are to follow. */
export const messageHeader = () =>
  new Struct("message")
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
    .Int32LE("type");
