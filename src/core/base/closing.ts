/** Runs `work`, and closes the resources however that ends. */
export function closing<T>(resources: readonly ({ close(): void } | undefined)[], work: () => T): T {
  try {
    return work();
  } finally {
    for (const resource of resources) resource?.close();
  }
}
