// Warnings for a job that did what it was told, with a result that was probably not what was wanted.
import type { Entry, Problem, Settings } from '../../contract/index.js';
import { quote } from '../jobs/problems.js';
import { exclusionTest } from '../rounds/reading/placing.js';
import { type StrippingFacts, StrippingWatch } from './stripping.js';

/** What a job's files have shown so far. It is part of the finisher's checkpoint. */
export interface FileFacts extends StrippingFacts {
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
}

export class Surprises {
  private readonly inAnyFolder: { glob: string; isExcluded: ReturnType<typeof exclusionTest> }[];
  private readonly stripping: StrippingWatch;

  constructor(
    private readonly facts: FileFacts,
    settings: Settings,
  ) {
    const globs = settings.include.filter((glob) => !/^(\*\*\/|!|\/)/.test(glob));
    this.inAnyFolder = globs.map((glob) => ({
      glob,
      isExcluded: exclusionTest({ ...settings, include: [`**/${glob}`] }),
    }));
    this.stripping = new StrippingWatch(facts, settings);
  }

  noteLine(index: number, line: Entry): void {
    const { facts } = this;
    const { type, path, status, reason } = line;
    if (type !== 'file' && type !== 'hardlink') return;
    this.stripping.noteLine(line);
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
    return [this.aboutTheFiles(), this.stripping.warning()].filter((warning) => warning !== undefined);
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
