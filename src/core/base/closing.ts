type Resources = readonly ({ close(): void } | undefined)[];

/** Runs `work`, and closes the resources however that ends. */
export function closing<T>(resources: Resources, work: () => T): T {
  try {
    return work();
  } finally {
    for (const resource of resources) resource?.close();
  }
}

/** For work that hands the resources on if it succeeds. */
export function closingOnError<T>(resources: Resources, work: () => T): T {
  try {
    return work();
  } catch (error) {
    for (const resource of resources) resource?.close();
    throw error;
  }
}
