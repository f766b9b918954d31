export { BUILD, CLI, fusewire } from "./processes.ts";
