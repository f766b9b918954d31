/** A message that breaks the protocol, or a value that no message can carry. */
export class ProtocolError extends Error {
  override readonly name = "ProtocolError";
  /** The opcode of the request concerned; undefined for a notification, or where it cannot be read. */
  readonly opcode: number | undefined;
  /** Where the fault is, in bytes from the start of the message. */
  readonly offset: number;

  constructor(message: string, opcode: number | undefined, offset: number) {
    super(message);
    this.opcode = opcode;
    this.offset = offset;
  }
}
