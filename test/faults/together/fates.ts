// Finds out what became of each input, from the objects and from the lines of the manifest that are true of it.
import { atEveryLevel, type Input, isFilteredOut, isReplaced, matches } from './inputs.js';
import type { Round } from './round.js';

/** `unread` means that no true line names it. */
export type Fate = 'extracted' | 'unpacked' | 'duplicate' | 'excluded' | 'stripped' | 'cancelled' | 'failed' | 'unread';

export const claimOf = (line): Fate => (line.status === 'skipped' ? line.reason : line.status);

/** When each claim of a line is true of an input. An earlier one here explains more than a later one. */
const TRUTHS: Record<string, (input: Input, round: Round, line) => boolean> = {
  extracted: ({ data }, { after }, { key }) => after.get(key)?.body.equals(data) === true,
  // Damage may hide the later entry.
  unpacked: (input, { upload }) =>
    input.inside !== undefined && (!isReplaced(input) || 'damage' in upload.plan.archive),
  duplicate: isReplaced,
  excluded: (input, { settings }) => isFilteredOut(input, settings),
  stripped: ({ path }) => path === '',
  cancelled: (_, { job }) => job.state !== 'succeeded',
  failed: (_, { job }) => job.state !== 'succeeded',
};

/** Whether the line may be about the input. Sizes tell most inputs with one path apart. */
export function mayName(line, input: Input): boolean {
  const isSizeKnown = line.size !== undefined && line.status !== 'failed' && !input.isLink;
  return line.path === input.path && (!isSizeKnown || line.size === input.data.length);
}

export const isTrueOf = (line, input: Input, round: Round) =>
  mayName(line, input) && TRUTHS[claimOf(line)]?.(input, round, line) === true;

/** The fate of each entry of the upload, and of each entry of the inner archives that were unpacked. */
export function fatesOf(round: Round): Map<Input, Fate> {
  const fates = new Map<Input, Fate>();
  const visit = (input: Input) => {
    const claims = round.lines.filter((line) => isTrueOf(line, input, round)).map(claimOf);
    const fate = Object.keys(TRUTHS).find((claim) => claims.includes(claim)) ?? 'unread';
    fates.set(input, fate);
    if (fate === 'unpacked') input.inside.forEach(visit);
  };
  round.inputs.forEach(visit);
  return fates;
}

export const withFate = ({ fates }: Round, ...wanted: Fate[]) =>
  [...fates].filter(([, fate]) => wanted.includes(fate)).map(([input]) => input);

/** The files that the upload still has, and that only the filters keep out of the output. */
export function keptOutByFilters(round: Round): Input[] {
  return withFate(round, 'excluded').flatMap((input) =>
    matches(round.settings.exclude, input.path) ? atEveryLevel([input]) : [input],
  );
}

/** What stripping did to the upload besides taking off one top folder, if anything. Excluded files do not count. */
export function harmOfStripping(round: Round): string | undefined {
  const isWanted = (input: Input) => !isFilteredOut(input, round.settings);
  const dropped = withFate(round, 'stripped').find(isWanted);
  if (dropped) return `stripping dropped ${dropped.fullName}`;
  const files = [...withFate(round, 'extracted'), ...withFate(round, 'duplicate').filter(isWanted)];
  const tops = new Set(files.filter(({ path }) => path).map(({ fullName, path }) => fullName.slice(0, -path.length)));
  return tops.size > 1 ? `stripping merged ${[...tops].join(' and ')}` : undefined;
}

/** The archives that the job has read itself: the upload, and the inner ones that it unpacked. */
export const archivesRead = (round: Round) => [
  round.upload.archive,
  ...withFate(round, 'unpacked').map(({ archive }) => archive),
];

/** Why the output and the filters do not account for all of the upload. Undefined if they do. */
export function findGap(round: Round): string | undefined {
  if (round.job.state !== 'succeeded') return `the job is ${round.job.state}`;
  const [missing] = withFate(round, 'unread', 'failed', 'cancelled');
  if (missing) return `${missing.fullName} was not read`;
  const flawed = archivesRead(round).find(({ plan }) => plan.damage === 'cut' || plan.appended === 'junk');
  if (flawed) return `a ${flawed.plan.format} ${flawed.plan.damage ? 'was cut short' : 'has junk after its end'}`;
  const hasFiles = [...round.fates.values()].some((fate) => fate !== 'unpacked');
  if (hasFiles && withFate(round, 'extracted').length === 0) return 'nothing matched';
  return harmOfStripping(round);
}
