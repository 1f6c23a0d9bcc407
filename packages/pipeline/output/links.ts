// A hard link becomes a copy of its target's object.
import { type EntryInfo, indexAt } from '../../archive/index.js';
import type { Problem } from '../../contract/index.js';
import type { PlannedEntry } from '../jobs/entries.js';
import { failed, NO_LINK_TARGET } from '../jobs/lines.js';
import { type EntryResult, readResults } from '../jobs/results.js';
import { copyObject } from '../s3/copy.js';
import type { Hop } from '../tasks/hop.js';
import { hashOf, LatestByPath, type WrittenObject } from './latest-by-path.js';
import { findOutput, type OutputWriter } from './writer.js';

/** The file that a hard link repeats. */
interface LinkTarget extends WrittenObject {
  index: number;
  path: string;
}

const ARCHIVED_TARGET: Problem = {
  code: 'unsupported',
  message: 'It is a hard link to a file in GLACIER or DEEP_ARCHIVE, which S3 cannot copy. Use another storage class.',
};

export class HardLinks {
  /** The last entry of each path. It is made at the first link, since most archives have none. */
  private latest: LatestByPath | undefined;
  /** With `stripComponents`, the same by the paths that the entries had before. */
  private readonly originals = new LatestByPath();

  constructor(private readonly writer: OutputWriter) {}

  /** For an ordered job, in which the link's target is whatever its path holds now. */
  async copyLatest(info: PlannedEntry): Promise<void> {
    const { linkTarget: path = '' } = info;
    this.latest ??= await this.loadLatest();
    await this.writer.log.writing.get(path);
    const target = this.latest.get(path);
    const object = target?.object;
    // Stripping may have given the target's path to another file since.
    const meant = info.originalTarget === undefined ? object : this.originals.get(info.originalTarget)?.object;
    const isMeant = object && object.size === meant?.size && object.crc === meant.crc;
    return this.copy(info, isMeant ? { ...object, index: target.index, path } : undefined);
  }

  async copy(info: EntryInfo, target: LinkTarget | undefined): Promise<void> {
    const { writer } = this;
    const { log } = writer;
    const { hop, copying } = log;
    if (!target) return log.add(info, failed(info, NO_LINK_TARGET));
    const { size, crc, path } = target;
    hop.progress.bytes += size;
    await hop.checkLimits();
    copying.set(path, (copying.get(path) ?? 0) + 1);
    await writer.start(info, 0, async () => {
      try {
        const kept = await writer.findUnchanged(info, target);
        if (kept) return kept;
        const from = await findOutput(hop, path);
        // A target that was left unchanged is not this job's, and is known by its ETag.
        const isKept =
          from && writer.unchanged && from.index === undefined && hashOf(from.object.etag) === target.etagHash;
        const source = from?.index === target.index || isKept ? from : undefined;
        if (source?.isArchived) return ARCHIVED_TARGET;
        const etag = source && (await copyObject(hop.services, { ...source.object, crc }, writer.targetOf(info)));
        return await writer.written(info, etag, target);
      } finally {
        const others = (copying.get(path) ?? 1) - 1;
        if (others > 0) copying.set(path, others);
        else copying.delete(path);
      }
    });
  }

  private async loadLatest(): Promise<LatestByPath> {
    const { log } = this.writer;
    const latest = new LatestByPath();
    const note = (result: EntryResult): void => {
      const { originalPath: path } = result.entry;
      latest.note(result);
      if (path !== undefined) this.originals.note({ ...result, entry: { ...result.entry, path } });
    };
    await log.pool.drain();
    for await (const results of log.results.replay()) for (const result of results) if ('entry' in result) note(result);
    log.onResult = note;
    return latest;
  }
}

/** The files that these hard links repeat, by index, from the results of the tasks that wrote them. */
export async function findLinkTargets(
  { scratch, job }: Hop,
  links: readonly PlannedEntry[],
  taskStarts: readonly number[],
): Promise<Map<number | undefined, LinkTarget>> {
  const starts = taskStarts.map((offset) => ({ offset }));
  const wanted = new Set(links.map(({ target }) => target ?? 0));
  const targets = new Map<number | undefined, LinkTarget>();
  for (const task of new Set([...wanted].map((index) => indexAt(starts, index)))) {
    for await (const results of readResults(scratch, task, job.tasks[task]?.chunks ?? 0)) {
      for (const result of results) {
        if (!('entry' in result) || !wanted.has(result.index) || result.entry.status !== 'extracted') continue;
        const { path, size = 0, crc32 = '0' } = result.entry;
        const { index, etag = '' } = result;
        targets.set(index, { index, path, size, crc: Number.parseInt(crc32, 16), etagHash: hashOf(etag) });
      }
    }
  }
  return targets;
}
