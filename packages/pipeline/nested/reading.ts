import {
  ArchiveError,
  hasArchiveName,
  isLoneFile,
  isNestedArchive,
  loadFormat,
  NESTED_HEAD_BYTES,
} from '../../archive/index.js';
import { archivePathOf } from '../jobs/entries.js';
import type { InnerArchive, JobRecord, Nesting } from '../jobs/record.js';
import type { Services } from '../jobs/services.js';
import type { Planning } from '../rounds/planning/new-round.js';
import type { Gate, InnerArchives, Reading } from '../rounds/reading/reading.js';
import { CollisionFinder, Collisions, NameLog } from './collisions.js';
import { contextInside, formatInside } from './inside.js';
import { meetsOtherEntries } from './merging.js';
import { Opener } from './opener.js';
import {
  isContainer,
  isLarge,
  KeptWhole,
  keepingFor,
  keepingForPlace,
  MORE_THAN_ONE_ARCHIVE,
  showsOtherFile,
} from './rules.js';

/** The share of a job's progress that is left for its inner jobs, if the plan has no list that tells of them. */
const UNKNOWN_SHARE = 0.2;

/** What the rounds need to know of nesting to read this job's archive. `nesting` is given for a job's first plan. */
export function readingOf(services: Services, job: JobRecord, nesting = job.plan?.nesting): Reading {
  const inner = nesting && innerArchivesOf(services, nesting);
  if (!job.parent) return { inner };
  const { archive } = job.parent;
  return {
    inner,
    gate: gateOf(services, job, archive),
    adaptFormat: (format, layout) => formatInside(archive.info, layout, format),
    adaptContext: (context) => contextInside({ services, job }, context, archive.info),
  };
}

function innerArchivesOf({ config }: Services, nesting: Nesting): InnerArchives {
  return {
    planFields: { nesting },
    opens: (entry) => isContainer(entry, nesting),
    isLarge: (size) => isLarge(config, size),
    shareOf: (deferred, own) => (deferred === undefined ? UNKNOWN_SHARE : deferred / (deferred + own)),
    findCollisions: (paths) => new CollisionFinder(nesting, paths),
    openNameLog: (scratch, chunks) => new NameLog(nesting, scratch).load(chunks),
    openSink(writer, context, layout, saved) {
      // Nothing can be in the way of a compressed file's one entry, unless that entry merges with those around it.
      const isAlone = isLoneFile(layout) && !nesting.merges;
      return new Opener(writer, context, nesting, saved || isAlone ? new Collisions(saved) : undefined);
    },
  };
}

/** Nothing of an inner archive may be written unless all of it can be. Otherwise it is kept whole. */
function gateOf(services: Services, job: JobRecord, { info, place, taken }: InnerArchive): Gate {
  // Nothing has read an archive that lies in place, so the outer archive's CRC-32 of it is still unchecked.
  const expected = 'staged' in place ? undefined : info.crc32;
  return {
    sourceSum: expected === undefined ? undefined : { of: archivePathOf(info), expected },
    minds: showsOtherFile,
    async judge(complaints, signal) {
      // Every complaint is looked at, because any of them may be about a limit of the whole upload.
      const [keeping] = complaints.map(({ fault, path, isWarning }) =>
        isWarning ? MORE_THAN_ONE_ARCHIVE : keepingFor(fault, path),
      );
      if (keeping) throw new KeptWhole(keeping);
      if (taken.merges && (await meetsOtherEntries(services, job, signal))) throw new KeptWhole(keepingForPlace(info));
    },
  };
}

/** Which of an upload's entries are unpacked too. An archive inside a lone compressed file is, whatever its name. */
export async function nestingOf({ services, source, archive, context }: Planning): Promise<Nesting | undefined> {
  const { layout } = archive;
  const { nestedDepth: levels = 0 } = services.config.settings;
  if (levels === 0) return undefined;
  if (!isLoneFile(layout)) return { levels };
  const reader = await (await loadFormat(layout)).read(source.first, layout, { ...context, warn: () => {} }, {});
  try {
    const entry = await reader.next();
    if (!entry || hasArchiveName(entry.info.path)) return { levels };
    let head = Buffer.alloc(0);
    while (head.length < NESTED_HEAD_BYTES) {
      const chunk = await entry.read();
      if (!chunk) break;
      head = Buffer.concat([head, chunk.subarray(0, NESTED_HEAD_BYTES)]);
    }
    return { levels, anyName: await isNestedArchive(entry.info.path, head) };
  } catch (error) {
    // The task that reads the file will report the damage.
    if (!(error instanceof ArchiveError)) throw error;
    return { levels };
  } finally {
    await reader.close();
  }
}
