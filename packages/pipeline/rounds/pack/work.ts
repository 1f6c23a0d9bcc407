import { type BlockStore, createWriter } from '../../../archive/index.js';
import type { Scratch } from '../../jobs/scratch.js';
import { keepsConflicting, packFormatOf, publish } from '../../output/packed-archive.js';
import { type ArchiveUpload, openArchiveUpload, type SavedStages, StagedUpload } from '../../output/staged-upload.js';
import { WorkPool } from '../../runtime/work-pool.js';
import type { SavedUpload } from '../../s3/upload.js';
import type { Hop, HopEnd } from '../../tasks/hop.js';
import { runStep } from '../../tasks/steps.js';
import { listPrefix, NEW_LISTING, type PrefixListing } from './listing.js';
import { Packer } from './packer.js';
import type { PackPosition } from './read-ahead.js';
import { archiveSizes } from './sizes.js';

type Writing = { place: PackPosition; writer: unknown } | undefined;

interface PackCheckpoint {
  listing: PrefixListing;
  /** How often the archive has had to be written anew, because its completion met another write. */
  conflicts?: number | undefined;
  upload?: SavedUpload | SavedStages;
  /** If there is an upload but this is absent, the archive is whole and only needs publishing. */
  writing?: Writing;
}

/** The directory of a zip with more entries than this gets an invocation of its own, since it cannot pause. */
const MANY_ENTRIES = 200_000;
const MAX_CONFLICTS = 2;

/**
 * Lists, writes and publishes. Publishing always starts from a checkpoint, so that an invocation which repeats it
 * needs no source, and the manifest that is saved is that of the archive that appears.
 */
export async function packHop(hop: Hop): Promise<HopEnd> {
  const { services, job } = hop;
  const saved = (hop.checkpoint as PackCheckpoint | undefined) ?? { listing: NEW_LISTING };
  const listing = { ...saved.listing };
  if (!listing.complete && ((await runStep(listPrefix(hop, listing), hop.hasTime)).pause || !hop.hasTime()))
    return paused({ listing });

  const { conflicts = 0 } = saved;
  const pool = new WorkPool();
  const upload = await openArchiveUpload(hop, pool, archiveSizes(listing), saved.upload);
  if (saved.upload && !saved.writing) {
    if (await publish(services, job, upload)) return { end: 'done' };
    await upload.abort();
    if (conflicts === MAX_CONFLICTS) throw keepsConflicting(job);
    return { end: 'restarted', checkpoint: { listing, conflicts: conflicts + 1 } satisfies PackCheckpoint };
  }
  try {
    if (upload instanceof StagedUpload) await upload.copyStageIfFull();
    const writing = await writeEntries(hop, upload, listing, saved.writing);
    return paused({ listing, conflicts, writing, upload: await upload.save() });
  } catch (error) {
    await pool.settle();
    // The next attempt resumes the checkpoint's upload. An upload that this hop began would be left open.
    if (!saved.upload?.uploadId) await upload.abort();
    throw error;
  }
}

async function writeEntries(hop: Hop, upload: ArchiveUpload, listing: PrefixListing, saved: Writing): Promise<Writing> {
  const writer = createWriter(packFormatOf(hop.job), {
    sink: (bytes) => upload.write(bytes),
    store: directoryStore(hop.scratch),
    checkpoint: saved?.writer,
  });
  try {
    const packer = new Packer(hop, writer, saved?.place ?? { page: 0, line: 0, offset: 0 });
    const { result: isPacked } = await runStep(packer.run(listing.pages), hop.hasTime);
    if (!isPacked || (packer.hasAdvanced && listing.entries > MANY_ENTRIES)) {
      return { place: packer.place, writer: await writer.checkpoint() };
    }
    await writer.finish();
    return undefined;
  } finally {
    await writer.close();
  }
}

function directoryStore(scratch: Scratch): BlockStore {
  return {
    put: (index, block) => scratch.putBytes(`directory-${index}`, [block]),
    get: (index) => scratch.getBytes(`directory-${index}`),
  };
}

const paused = (checkpoint: PackCheckpoint): HopEnd => ({ end: 'paused', checkpoint });
