// Says in a few lines what a case is, and what came of it.
import { DEFAULT_SETTINGS } from '../../../packages/contract/index.js';
import { claimOf } from './fates.js';
import { endingOf } from './formats.js';
import type { ArchivePlan, CasePlan, MemberPlan, UploadPlan } from './plans.js';
import { type Round, warningsOf } from './round.js';

const short = (value) => JSON.stringify(value).replaceAll('"', '');

/** The fields that differ from those of the other object. */
const changes = (fields, other) =>
  Object.fromEntries(Object.entries(fields).filter(([name, value]) => short(value) !== short(other[name] ?? null)));

function describeMember({ name, id, size, isRepetitive, archive, link }: MemberPlan): string {
  if (archive) return `${name} = ${describeArchive(archive)}`;
  if (link) return `${name} -> ${link}`;
  return size === undefined ? name : `${name} (#${id}, ${size} B${isRepetitive ? ', repetitive' : ''})`.trim();
}

function describeArchive(archive: ArchivePlan): string {
  const { members, damage, appended } = archive;
  const tail = typeof appended === 'object' ? describeArchive(appended) : appended;
  const content = `${endingOf(archive).slice(1)}[${members.map(describeMember).join(', ')}]`;
  return [damage, content, tail && `+ ${tail}`].filter(Boolean).join(' ');
}

function describeUpload({ volumes, uploads }: CasePlan, upload: UploadPlan, at: number): string[] {
  const { archive, settings, pieces, faults, strangers, ...flags } = upload;
  const redeployed = at > 0 ? changes(settings, uploads[at - 1].settings) : {};
  const notes = [
    volumes && `in up to ${pieces} volumes`,
    ...Object.keys(flags).filter((name) => flags[name]),
    ...strangers.map((name) => `someone ${name}`),
    ...Object.entries({ ...redeployed, ...faults }).map(([name, value]) => `${name} ${short(value)}`),
  ].filter(Boolean);
  return [`  upload ${at + 1}: ${describeArchive(archive)}`, ...(notes.length > 0 ? [`    ${notes.join('; ')}`] : [])];
}

export function describeCase(plan: CasePlan): string {
  const { seed, uploads, rates, ...pipeline } = plan;
  const { settings } = uploads[0];
  const limits = changes(settings.limits, DEFAULT_SETTINGS.limits);
  const objectRules = settings.objectRules.map(({ glob }) => glob);
  return [
    `  pipeline: ${short({ ...pipeline, faults: Object.keys(rates) })}`,
    `  settings: ${short(changes({ ...settings, limits, objectRules }, DEFAULT_SETTINGS))}`,
    ...uploads.flatMap((upload, at) => describeUpload(plan, upload, at)),
  ].join('\n');
}

export function describeRound(round: Round): string {
  const { number, job, lines, deletions } = round;
  if (!job) return `  job ${number}: no event`;
  return [
    `  job ${number}: ${[job.state, ...warningsOf(round), job.error?.message].filter(Boolean).join(', ')}`,
    ...lines.map((line) =>
      `    ${claimOf(line)} ${line.path || line.originalPath} ${line.size ?? ''} ${line.error?.code ?? ''}`.trimEnd(),
    ),
    ...deletions.map(({ key }) => `    deleted ${key}`),
  ].join('\n');
}
