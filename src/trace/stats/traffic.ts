/** What is counted for a trace, an operation, a path or a stretch of time. */
export interface Traffic {
  requests: number;
  /** Replies that carried an errno. */
  errors: number;
  /** File contents, as the replies count them. */
  bytesRead: number;
  bytesWritten: number;
  /** The sum of the latencies. */
  nanoseconds: number;
}

export function noTraffic(): Traffic {
  return { requests: 0, errors: 0, bytesRead: 0, bytesWritten: 0, nanoseconds: 0 };
}

export function addTraffic(total: Traffic, part: Readonly<Traffic>): void {
  total.requests += part.requests;
  total.errors += part.errors;
  total.bytesRead += part.bytesRead;
  total.bytesWritten += part.bytesWritten;
  total.nanoseconds += part.nanoseconds;
}
