// Draws what archives hold: files, inner archives, entries whose paths clash, damage and appended data.
import type { Dice } from './dice.js';
import { COMPRESSIONS, endingOf, FORMATS } from './formats.js';
import type { ArchivePlan, MemberPlan } from './plans.js';

export type Kind = Pick<ArchivePlan, 'format' | 'compression'>;

/** At a scale of 1/1024, a large file gives its inner archive a job of its own, and a huge one is split. */
const SIZES = { small: [24, 700], large: [9000, 20_000], huge: [140_000, 190_000] };

export function drawKind(dice: Dice, format = dice.weighted(FORMATS)): Kind {
  const isCompressed = format === 'lone' || (format === 'tar' && dice.chance(0.5));
  return { format, ...(isCompressed && { compression: dice.weighted(COMPRESSIONS) }) };
}

/** Names are short enough for ARC, which has 12 characters for each. */
export function drawFile(dice: Dice, name?: string, largeWeight = 2): MemberPlan {
  const id = dice.newId();
  const kind = dice.weighted({ small: 12, large: largeWeight, huge: 0.3 });
  const drawnName = `${dice.pick(['', '', 'docs/', 'logs/'])}f${id}.${dice.pick(['txt', 'csv'])}`;
  const isRepetitive = kind === 'large' && dice.chance(0.4);
  return { name: name ?? drawnName, id, size: dice.whole(...SIZES[kind]), isRepetitive };
}

/** Fits the members to what the format can hold. */
export function archiveOf(dice: Dice, kind: Kind, members: MemberPlan[]): ArchivePlan {
  const { lacksFolders, holdsEmptiness } = FORMATS[kind.format];
  const fitting = members
    .filter(({ link }) => !link || kind.format === 'tar')
    .filter(({ name, size }) => holdsEmptiness || kind.format === 'lone' || !(name.endsWith('/') || size === 0))
    .map((member) => (lacksFolders ? { ...member, name: member.name.split('/').at(-1).slice(-12) } : member));
  return { ...kind, members: fitting, variant: dice.whole(0, 9999) };
}

/** Leaves most archives sound. Draws only what a reader could notice. */
export function drawFlaws(dice: Dice, archive: ArchivePlan, soundWeight: number): ArchivePlan {
  const { format, compression, members } = archive;
  if (COMPRESSIONS[compression]?.isUnframed || !members.some(({ size, archive }) => size || archive)) return archive;
  // The formats that are drawn seldom have more flaws, since each has its own way to end.
  const appending = FORMATS[format].weight > 2 ? 1 : 3;
  const flaw = dice.weighted({
    sound: soundWeight,
    cut: 1,
    flipped: compression || !FORMATS[format].lacksChecksums ? 1 : 0,
    padding: 0.7,
    junk: 0.7 * appending,
    // Two compressed files end to end are one file.
    second: format === 'lone' ? 0 : appending,
  });
  if (flaw === 'sound') return archive;
  if (flaw === 'cut' || flaw === 'flipped') return { ...archive, damage: flaw };
  if (flaw !== 'second') return { ...archive, appended: flaw };
  const folder = /^.*\//.exec(members[0].name)?.[0] ?? '';
  const file = drawFile(dice, `${folder}s${dice.newId()}.txt`);
  return { ...archive, appended: archiveOf(dice, { format, compression }, [file]) };
}

const lone = (dice: Dice, name: string, content: MemberPlan): MemberPlan => ({
  name,
  archive: archiveOf(dice, { format: 'lone', compression: 'gz' }, [{ ...content, name: '' }]),
});

/** `levels` is how many more levels of archives it may hold. */
export function drawInner(dice: Dice, levels: number, kind = drawKind(dice), name?: string): MemberPlan {
  const isLone = kind.format === 'lone';
  const members = isLone ? [drawFile(dice, '', 6)] : drawMembers(dice, levels, dice.whole(1, 2), 6);
  const stem = `${dice.pick(['', '', 'docs/', 'logs/'])}i${dice.newId()}${isLone ? '.csv' : ''}`;
  return { name: name ?? stem + endingOf(kind), archive: drawFlaws(dice, archiveOf(dice, kind, members), 22) };
}

/** Each gives entries that want the same paths, in an order that is then shuffled. */
const CLASHES: Record<string, (dice: Dice, stem: string) => MemberPlan[]> = {
  twoFiles: (dice, stem) => [drawFile(dice, `${stem}.txt`), drawFile(dice, `${stem}.txt`)],
  twoArchives: (dice, stem) => [0, 1].map(() => drawInner(dice, 0, { format: 'zip' }, `${stem}.zip`)),
  fileAndArchive: (dice, stem) => [drawInner(dice, 0, { format: 'zip' }, `${stem}.zip`), drawFile(dice, `${stem}.zip`)],
  fileInFolder(dice, stem) {
    const inner = drawInner(dice, 0, { format: 'tar' }, `${stem}.tar`);
    return [inner, drawFile(dice, `${inner.name}/${dice.pick([inner.archive.members[0].name, 'other.txt'])}`)];
  },
  plainAndCompressed: (dice, stem) => [
    drawFile(dice, `${stem}.csv`),
    lone(dice, `${stem}.csv.gz`, drawFile(dice, '', 6)),
  ],
  compressedTwice: (dice, stem) => [
    lone(dice, `${stem}.gz.gz`, lone(dice, '', drawFile(dice, '', 12))),
    drawFile(dice, dice.pick([`${stem}.gz`, stem])),
  ],
  compressedOnceAndTwice: (dice, stem) => [
    lone(dice, `${stem}.gz.gz`, lone(dice, '', drawFile(dice, '', 24))),
    lone(dice, `${stem}.gz`, drawFile(dice, '', 6)),
  ],
  compressedArchive: (dice, stem) => [
    lone(dice, `${stem}.zip.gz`, drawInner(dice, 0, { format: 'zip' })),
    dice.pick([drawInner(dice, 0, { format: 'zip' }, `${stem}.zip`), drawFile(dice, `${stem}.zip/other.txt`)]),
  ],
};

export function drawMembers(dice: Dice, levels: number, files: number, largeWeight?: number): MemberPlan[] {
  const plain = Array.from({ length: files }, () => drawFile(dice, undefined, largeWeight));
  const members = [...plain];
  if (dice.chance(0.08)) members.push({ ...drawFile(dice), size: 0 });
  if (levels > 0) {
    const inner = dice.pick(levels > 1 ? [0, 1, 1, 2] : [0, 0, 0, 1]);
    members.push(...Array.from({ length: inner }, () => drawInner(dice, levels - 1)));
    const clashes = Object.values(CLASHES).filter(() => dice.chance(levels > 1 ? 0.1 : 0.01));
    members.push(...clashes.flatMap((clash) => clash(dice, `c${dice.newId()}`)));
  }
  const shuffled = dice.shuffled(members);
  if (!dice.chance(0.2)) return shuffled;
  const target = dice.pick(dice.chance(0.8) ? plain : members);
  const link = { name: `l${dice.newId()}.txt`, link: target.name };
  return shuffled.toSpliced(dice.whole(shuffled.indexOf(target) + 1, shuffled.length), 0, link);
}

/** The next version of an archive's members: some stay, some change, some go, and some are new. */
export function drawChanges(dice: Dice, members: MemberPlan[], levels: number): MemberPlan[] {
  const changed = members.flatMap((member) => {
    const change = dice.weighted({ stays: 5, changes: 2, goes: 3 });
    if (change === 'goes') return [];
    if (change === 'stays' || member.link) return [member];
    // The same size with other bytes is the change that is hardest to notice.
    if (!member.archive) return [{ ...member, id: dice.newId() }];
    const { format, compression, members: before } = member.archive;
    if (before[0].archive && format === 'lone') return [member];
    const inside = format === 'lone' ? [drawFile(dice, '')] : drawChanges(dice, before, 0);
    return [{ ...member, archive: archiveOf(dice, { format, compression }, inside) }];
  });
  const hasTarget = ({ link }: MemberPlan, at: number) => changed.slice(0, at).some(({ name }) => name === link);
  const kept = changed.filter((member, at) => !member.link || hasTarget(member, at));
  return [...kept, ...drawMembers(dice, dice.chance(0.3) ? levels : 0, 1)];
}

export const inFolder = (folder: string, members: MemberPlan[]): MemberPlan[] =>
  members.map((member) => ({ ...member, name: folder + member.name, link: member.link && folder + member.link }));
