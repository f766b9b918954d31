import { closeSync } from "node:fs";
import { Socket, type SocketConstructorOpts } from "node:net";
import { replaceDescriptor, socketPair } from "./descriptors.ts";

export interface ReadHandlers {
  /** Asked at the start and after each read. The answer stands until the next read. */
  buffer(): Uint8Array;
  /** Returning false pauses the socket. */
  callback(length: number): boolean;
}

/**
 * Has the event loop read a non-blocking device. Node refuses a character device as a socket, so the socket is made on
 * a real one, whose descriptor is then pointed at the device before the loop first polls it.
 */
export function readOnEventLoop(device: number, onread: ReadHandlers): Socket {
  const [placeholder, peer] = socketPair();
  closeSync(peer);
  const socket = new Socket({ fd: placeholder, readable: true, writable: false, onread } as SocketConstructorOpts);
  try {
    replaceDescriptor(placeholder, device);
  } catch (error) {
    socket.destroy();
    throw error;
  }
  return socket;
}
