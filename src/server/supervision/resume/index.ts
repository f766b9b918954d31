// Journals names and handles before each reply, so that the next server can carry on from them.
export { Journal } from "./journal.ts";
export { mayRepeat, ResumingDispatcher, requireResumable } from "./resuming-dispatcher.ts";
