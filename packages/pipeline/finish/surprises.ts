// Warnings for a job that did what it was told, with a result that was probably not what was wanted.
import { hasArchiveName } from '../../archive/index.js';
import type { Entry, Problem, Settings } from '../../contract/index.js';
import { isStrippedAway } from '../jobs/entries.js';
import { quote } from '../jobs/problems.js';
import { exclusionTest } from '../rounds/reading/placing.js';
import type { PathTest } from '../rounds/reading/reading.js';
import { splitKey } from '../s3/address.js';

/** What a job's files have shown so far. It is part of the finisher's checkpoint. */
export interface FileFacts {
  /** How many files the filters left out, and how many they let through, not counting duplicates. */
  excluded: number;
  matched: number;
  /** How many files lay above the folders that `stripComponents` takes off. */
  stripped?: number;
  /** An `include` glob that would have matched this path in any folder. */
  nearMiss?: { glob: string; path: string } | undefined;
  lastExtracted?: { index: number; path: string };
  /** The index of the last entry that is itself an archive. */
  archiveAt?: number;
  /** The files that the filters would have let through, but of whose paths stripping left nothing. */
  dropped?: { count: number; first: string };
  /** The first two different folders that were stripped from the paths of wanted files. */
  tops?: string[];
  /** The folder that was stripped last. The lines inside an inner archive do not repeat their archive's. */
  lastTop?: string;
}

export class Surprises {
  private readonly inAnyFolder: { glob: string; isExcluded: PathTest }[];
  private readonly isExcluded: PathTest;
  private readonly isNotIncluded: PathTest;

  constructor(
    private readonly facts: FileFacts,
    private readonly settings: Settings,
  ) {
    const globs = settings.include.filter((glob) => !/^(\*\*\/|!|\/)/.test(glob));
    this.inAnyFolder = globs.map((glob) => ({
      glob,
      isExcluded: exclusionTest({ ...settings, include: [`**/${glob}`] }),
    }));
    this.isExcluded = exclusionTest({ ...settings, include: [] });
    this.isNotIncluded = exclusionTest({ ...settings, exclude: [] });
  }

  noteLine(index: number, line: Entry): void {
    const { facts } = this;
    const { type, path, status, reason } = line;
    if (type !== 'file' && type !== 'hardlink') return;
    this.noteStripping(line);
    if (reason === 'duplicate' || reason === 'unpacked') return;
    if (status === 'extracted') facts.lastExtracted = { index, path };
    if (reason === 'stripped') facts.stripped = (facts.stripped ?? 0) + 1;
    else if (reason !== 'excluded') facts.matched++;
    if (reason !== 'excluded') return;
    facts.excluded++;
    if (facts.matched > 0 || facts.nearMiss) return;
    const { glob } = this.inAnyFolder.find(({ isExcluded }) => !isExcluded({ type, path })) ?? {};
    if (glob) facts.nearMiss = { glob, path };
  }

  noteArchive(index: number): void {
    this.facts.archiveAt = Math.max(index, this.facts.archiveAt ?? 0);
  }

  /** For a job that has read its whole archive. */
  warnings(): Problem[] {
    return [this.aboutTheFiles(), this.aboutStripping()].filter((warning) => warning !== undefined);
  }

  /** Finds out whether `stripComponents` took off more than the one folder that holds everything. */
  private noteStripping(line: Entry): void {
    const { facts } = this;
    const { path, originalPath, reason } = line;
    if (isStrippedAway(line)) {
      if (reason !== 'stripped' || !this.isWanted(originalPath as string)) return;
      facts.dropped ??= { count: 0, first: quote(originalPath as string) };
      facts.dropped.count++;
      return;
    }
    if (originalPath !== undefined) facts.lastTop = originalPath.slice(0, originalPath.length - path.length);
    const { lastTop, tops = [] } = facts;
    if (lastTop === undefined || reason === 'excluded' || reason === 'unpacked') return;
    if (tops.length < 2 && tops[0] !== lastTop) facts.tops = [...tops, lastTop];
  }

  /** Globs are matched after stripping, when this file has no path. So its whole path and its name stand in for that. */
  private isWanted(originalPath: string): boolean {
    const files = [originalPath, splitKey(originalPath).name].map((path) => ({ type: 'file' as const, path }));
    if (files.some(this.isExcluded)) return false;
    const mayHoldFiles = Boolean(this.settings.nestedDepth) && hasArchiveName(originalPath);
    return mayHoldFiles || !files.every(this.isNotIncluded);
  }

  private aboutStripping(): Problem | undefined {
    const { dropped, tops: [one = '', other] = [] } = this.facts;
    const what: string[] = [];
    if (dropped?.count === 1) what.push(`left nothing of the path ${dropped.first}`);
    else if (dropped) what.push(`left nothing of the paths of ${dropped.count} files, such as ${dropped.first}`);
    if (other !== undefined) what.push(`merged different folders, such as ${quote(one)} and ${quote(other)}`);
    if (what.length === 0) return undefined;
    const advice = 'Check that the archive has one folder around all of its files, or exclude those outside it.';
    return { code: 'files_stripped', message: `stripComponents ${what.join(', and ')}. ${advice}` };
  }

  private aboutTheFiles(): Problem | undefined {
    const { excluded, matched, stripped, nearMiss, lastExtracted, archiveAt } = this.facts;
    if (matched === 1 && lastExtracted && lastExtracted.index === archiveAt) {
      const message = `The only file, ${quote(lastExtracted.path)}, is itself an archive. To unpack such files in the same job, set nestedDepth.`;
      return { code: 'nested_archive', message };
    }
    if (matched === 0 && excluded === 0 && stripped) {
      const message = 'stripComponents left nothing of any path, as no file of the archive lies that deep in folders.';
      return { code: 'nothing_matched', message };
    }
    if (matched > 0) return undefined;
    if (excluded === 0) return { code: 'empty_archive', message: 'The archive is whole, but holds no file.' };
    const advice = nearMiss
      ? `${quote(nearMiss.glob)} matches only from the archive's top, and ${quote(`**/${nearMiss.glob}`)} would match ${quote(nearMiss.path)}.`
      : "Compare the pipeline's include and exclude with the paths in the manifest.";
    const which = excluded === 1 ? "the archive's only file" : `all ${excluded.toLocaleString('en-US')} files`;
    return { code: 'nothing_matched', message: `The filters left out ${which}. ${advice}` };
  }
}
