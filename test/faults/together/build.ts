// Turns plans into bytes, and keeps the content of every file that went in.
import { bytes, cut, flipped } from '../../support/fixtures/bytes.js';
import { noise, prose } from '../../support/fixtures/content.js';
import { splitZip } from '../../support/fixtures/zip.js';
import { COMPRESSIONS, FORMATS, zipEntries } from './formats.js';
import type { ArchivePlan, CasePlan, MemberPlan, UploadPlan } from './plans.js';

export interface BuiltMember {
  name: string;
  /** For a hard link, its target's. */
  data: Buffer;
  archive?: BuiltArchive;
  link?: string;
}

export interface BuiltArchive {
  plan: ArchivePlan;
  members: BuiltMember[];
  /** The archive that was appended to it. */
  second?: BuiltArchive;
  bytes: Buffer;
}

export interface BuiltUpload {
  plan: UploadPlan;
  archive: BuiltArchive;
  /** The volume that gets the job, or the whole archive. */
  key: string;
  /** Every object that is uploaded, by key. */
  pieces: Map<string, Buffer>;
  surplusKey?: string;
}

/** The smallest volume still shows what kind of archive it begins. */
const LEAST_PIECE_BYTES = 600;

/** It begins with text, so that no file looks like an archive by chance. */
function contentOf({ id, size, isRepetitive }: MemberPlan): Buffer {
  const start = `file ${id}: `;
  if (isRepetitive) return Buffer.alloc(size, start);
  return bytes(start, (id % 3 === 0 ? prose : noise)(size, `${id}`)).subarray(0, size);
}

async function buildMembers(plans: MemberPlan[]): Promise<BuiltMember[]> {
  const members: BuiltMember[] = [];
  for (const plan of plans) {
    const { name, link } = plan;
    const archive = plan.archive && (await buildArchive(plan.archive));
    const target = members.findLast((other) => other.name === link);
    const data = archive?.bytes ?? target?.data ?? (plan.size ? contentOf(plan) : bytes());
    members.push({ name, data, archive, link });
  }
  return members;
}

const asFixtures = (members: BuiltMember[]) =>
  members.map(({ name, data, link }) => (link ? { path: name, link } : { path: name, data }));

/** Hits the middle of a file, since damage to a name or between two entries may be impossible to notice. */
function damaged(whole: Buffer, members: BuiltMember[], { damage, variant, format, compression }: ArchivePlan): Buffer {
  const files = members.filter(({ data, link }) => data.length > 0 && !link);
  const { data } = files[variant % files.length];
  const middle = data.subarray(data.length >> 1).subarray(0, 12);
  const found = compression ? -1 : whole.indexOf(middle);
  const at = found < 0 ? whole.length >> 1 : found;
  return damage === 'cut' || (found < 0 && !compression && format !== 'lone')
    ? whole.subarray(0, at)
    : flipped(whole, at);
}

async function buildArchive(plan: ArchivePlan): Promise<BuiltArchive> {
  const { format, compression, variant, damage, appended } = plan;
  const members = await buildMembers(plan.members);
  const plain = FORMATS[format].write(asFixtures(members), variant);
  const whole = compression ? await COMPRESSIONS[compression].write(plain) : plain;
  if (damage) return { plan, members, bytes: damaged(whole, members, plan) };
  const second = typeof appended === 'object' ? await buildArchive(appended) : undefined;
  const length = 40 + (variant % 900);
  const tail = second?.bytes ?? { padding: Buffer.alloc(length), junk: prose(length, 'junk') }[appended] ?? [];
  return { plan, members, second, bytes: bytes(whole, tail) };
}

export async function buildUpload({ key, volumes }: CasePlan, plan: UploadPlan): Promise<BuiltUpload> {
  const archive = await buildArchive(plan.archive);
  const pieceBytes = Math.max(LEAST_PIECE_BYTES, Math.ceil(archive.bytes.length / plan.pieces));
  if (!volumes) return { plan, archive, key, pieces: new Map([[key, archive.bytes]]) };
  if (volumes === 'zip') {
    const split = splitZip(zipEntries(asFixtures(archive.members), plan.archive.variant), pieceBytes);
    const earlier = Object.entries(split.volumes).map(([name, data]) => [key.replace('.zip', name.slice(1)), data]);
    return { plan, archive, key, pieces: new Map([...earlier, [key, split.last]]) };
  }
  const parts = [...cut(archive.bytes, pieceBytes), ...(plan.hasSurplusPiece ? [prose(90, 'surplus')] : [])];
  const pieces = new Map(parts.map((data, at) => [`${key}.00${at + 1}`, data]));
  const surplusKey = plan.hasSurplusPiece ? [...pieces.keys()].at(-1) : undefined;
  return { plan, archive, key: `${key}.001`, pieces, surplusKey };
}
