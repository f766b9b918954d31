/** What is known of the privileges that files grant, so that most writes need not ask the filesystem. */
export class Privileges {
  /**
   * The inodes that may have set-id bits. Attributes without them do not take an inode out, because a slow `getattr`
   * may be older than a chmod.
   */
  readonly setId = new Set<number>();
  /** The set-id inodes whose capability was removed since their last `setattr`. */
  readonly lostCapability = new Set<number>();
  /** How often any file has been given a capability. */
  capabilitiesSet = 0;

  forget(inode: number): void {
    this.setId.delete(inode);
    this.lostCapability.delete(inode);
  }
}
