// Runs the chosen health checks.
import type { Options, Section } from "../group.ts";
import type { Programs } from "../programs.ts";
import { type Figure, sectionOfFigures } from "../report.ts";
import { startServer } from "../server.ts";
import { CHECKS, type Check } from "./checks.ts";

export async function checkHealth(programs: Programs, options: Options): Promise<Section> {
  const figures: Figure[] = [];
  for (const [name, check] of Object.entries<Check>(CHECKS)) {
    if (options.checks && !options.checks.includes(name)) continue;
    const command = programs.fusewire(options.spin ? {} : { spin: false });
    const server = await startServer(programs, "fusewire", [...command, ...(check.hostFlags ?? [])]);
    for (const figure of await check.run(programs, server, options)) {
      figures.push({ ...figure, name: `${check.title}: ${figure.name}` });
    }
    await server.stop();
  }
  return sectionOfFigures(figures);
}
