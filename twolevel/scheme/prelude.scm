;; The standard procedures that call procedures or take control, and the macros that use them, in direct style.
;; A program gets only what it reaches. Nothing here changes a result that it has returned, so a continuation
;; may come back in anywhere. A definition's value must not call a procedure. %host:f is the host's f.

;;; Records. Every one is a vector that starts with this tag.

(define %record (list 'record))
(define-syntax %is?
  (syntax-rules ()
    ((_ x type) (and (vector? x) (< 1 (vector-length x)) (eq? (vector-ref x 1) type) (eq? (vector-ref x 0) %record)))))
(define (%vector? x)
  (and (vector? x) (not (and (< 1 (vector-length x)) (eq? (vector-ref x 0) %record)))))
(define (%wrong-record who x) (error "wrong type of record" who x))

;;; Lists, vectors and strings

(define (apply f first . more)
  (%apply f (let spread ((x first) (more more))
              (if (null? more) x (cons x (spread (car more) (cdr more)))))))

(define (%map-one f items)
  (if (pair? items)
      (let ((x (f (car items)))) (cons x (%map-one f (cdr items))))
      '()))
(define (%all-pairs? lists) (or (null? lists) (and (pair? (car lists)) (%all-pairs? (cdr lists)))))

(define (map f items . others)
  (if (null? others)
      (%map-one f items)
      (let loop ((lists (cons items others)))
        (if (%all-pairs? lists)
            (let ((x (apply f (%map-one car lists)))) (cons x (loop (%map-one cdr lists))))
            '()))))

(define (for-each f items . others)
  (if (null? others)
      (let loop ((items items))
        (when (pair? items) (f (car items)) (loop (cdr items))))
      (let loop ((lists (cons items others)))
        (when (%all-pairs? lists) (apply f (%map-one car lists)) (loop (%map-one cdr lists))))))

(define (%for-each-index f size ref sequences)
  (let ((end (apply min (%map-one size sequences))))
    (do ((i 0 (+ i 1))) ((= i end))
      (apply f (%map-one (lambda (sequence) (ref sequence i)) sequences)))))

(define (vector-for-each f . vectors) (%for-each-index f vector-length vector-ref vectors))
(define (string-for-each f . strings) (%for-each-index f string-length string-ref strings))
(define (vector-map f . vectors) (list->vector (apply map f (%map-one vector->list vectors))))
(define (string-map f . strings) (list->string (apply map f (%map-one string->list strings))))

(define (member x items . same?)
  (cond ((null? same?) (member x items))
        ((null? items) #f)
        (((car same?) x (car items)) items)
        (else (member x (cdr items) (car same?)))))

(define (assoc x entries . same?)
  (cond ((null? same?) (assoc x entries))
        ((null? entries) #f)
        (((car same?) x (caar entries)) (car entries))
        (else (assoc x (cdr entries) (car same?)))))

;;; Several values travel as one tagged pair.

(define %values-tag (list 'values))
(define (values . items)
  (if (and (pair? items) (null? (cdr items))) (car items) (cons %values-tag items)))
(define (%unpack result)
  (if (and (pair? result) (eq? (car result) %values-tag)) (cdr result) (list result)))
(define (%receive produce consume) (apply consume (%unpack (produce))))

(define (floor/ n d) (let ((r (modulo n d))) (values (quotient (- n r) d) r)))
(define (truncate/ n d) (values (quotient n d) (remainder n d)))
(define (exact-integer-sqrt n)
  (unless (and (integer? n) (exact? n) (>= n 0)) (error "exact-integer-sqrt needs a natural number" n))
  (let improve ((root n))
    (if (<= (* root root) n)
        (values root (- n (* root root)))
        (improve (quotient (+ root (quotient n root)) 2)))))

(define-syntax let*-values
  (syntax-rules ()
    ((_ () body ...) (let () body ...))
    ((_ ((formals value) binding ...) body ...)
     (apply (lambda formals (let*-values (binding ...) body ...)) (%unpack value)))))

(define-syntax let-values
  (syntax-rules () ((_ (binding ...) body ...) (%let-values (binding ...) () body ...))))
(define-syntax %let-values
  (syntax-rules ()
    ((_ () computed body ...) (let*-values computed body ...))
    ((_ ((formals value) binding ...) (computed ...) body ...)
     (let ((result value)) (%let-values (binding ...) (computed ... (formals result)) body ...)))))

(define-syntax define-values
  (syntax-rules ()
    ((_ (name ...) value)
     (begin (define results (let*-values (((name ...) value)) (list name ...)))
            (%define-each results name ...)))
    ((_ (name ... . rest) value)
     (define-values (name ... rest) (let*-values (((name ... . rest) value)) (values name ... rest))))))
(define-syntax %define-each
  (syntax-rules ()
    ((_ results) (begin))
    ((_ results name more ...) (begin (define name (car results)) (%define-each (cdr results) more ...)))))

(define-syntax case-lambda
  (syntax-rules ()
    ((_ (formals body ...) ...)
     (lambda arguments
       (cond ((%fits? formals arguments) (apply (lambda formals body ...) arguments))
             ...
             (else (error "no clause of case-lambda takes these arguments" arguments)))))))
(define-syntax %fits?
  (syntax-rules ()
    ((_ () items) (null? items))
    ((_ (first . more) items) (and (pair? items) (%fits? more (cdr items))))
    ((_ rest items) #t)))

;;; Continuations. The extents that control is in form a list of #(depth before after).

(define %extents '())
(define-syntax %depth (syntax-rules () ((_ extents) (if (null? extents) 0 (vector-ref (car extents) 0)))))

(define (%travel target)
  (let ((here %extents))
    (cond ((eq? here target))
          ((>= (%depth here) (%depth target))
           (set! %extents (cdr here))
           ((vector-ref (car here) 2))
           (%travel target))
          (else
           (%travel (cdr target))
           ((vector-ref (car target) 1))
           (set! %extents target)))))

(define (%wind before during after)
  (before)
  (let ((outside %extents))
    (set! %extents (cons (vector (+ (%depth outside) 1) before after) outside))
    (let ((result (during)))
      (set! %extents outside)
      (after)
      result)))

(define (%capture receiver)
  (let ((extents %extents))
    (%escape jump
      (receiver (lambda results (%travel extents) (jump (apply values results)))))))

(define (exit . status) (%travel '()) (if (null? status) (%host:exit) (%host:exit (car status))))

;;; Parameters. (p value) sets one, as it does the host's ports, and (p value #t) only converts.

(define (make-parameter initial . converter)
  (let* ((convert (if (null? converter) (lambda (x) x) (car converter)))
         (value (convert initial)))
    (lambda request
      (cond ((null? request) value)
            ((null? (cdr request)) (set! value (car request)))
            (else (convert (car request)))))))

(define (%parameterize parameters given body)
  (let* ((ports (list current-input-port current-output-port current-error-port))
         (others (map (lambda (p x) (if (memq p ports) x (p x #t))) parameters given)))
    (define (swap)
      (let ((current (%map-one (lambda (p) (p)) parameters)))
        (for-each (lambda (p x) (p x)) parameters others)
        (set! others current)))
    (%wind swap body swap)))

(define-syntax parameterize
  (syntax-rules ()
    ((_ ((parameter value) ...) body ...)
     (%parameterize (list parameter ...) (list value ...) (lambda () body ...)))))

;;; Exceptions

(define %handlers '())
(define %error-type (list 'error))

(define (%with-handlers handlers body)
  (let ((outside %handlers))
    (%wind (lambda () (set! %handlers handlers)) body (lambda () (set! %handlers outside)))))

(define (%handle handler body) (%with-handlers (cons handler %handlers) body))

(define (%signal condition then)
  (let ((handlers %handlers))
    (if (null? handlers)
        (%host:error "uncaught exception" "raised"
                     (if (error-object? condition) (cddr (vector->list condition)) condition))
        (%with-handlers (cdr handlers) (lambda () (then ((car handlers) condition)))))))

(define (raise-continuable condition) (%signal condition (lambda (result) result)))
(define (raise condition) (%signal condition (lambda (result) (error "a handler returned from raise" condition))))
(define (error message . irritants) (raise (vector %record %error-type message irritants)))
(define (error-object? x) (%is? x %error-type))
(define (error-object-message x) (vector-ref x 2))
(define (error-object-irritants x) (vector-ref x 3))
(define (file-error? x) #f)  ; only the host raises these two, and no handler here sees them
(define (read-error? x) #f)

;; The clauses run outside the body's extent; if none applies, the condition goes on from inside it.
(define (%guard body clauses)
  (let ((extents %extents))
    (%escape leave
      (%handle (lambda (condition)
                 (let ((inside %extents))
                   (%travel extents)
                   (%escape resume
                     (leave (clauses condition
                                     (lambda () (%travel inside) (resume (raise-continuable condition))))))))
               body))))

(define-syntax guard
  (syntax-rules (else)
    ((_ (name clause ... (else last ...)) body ...)
     (%guard (lambda () body ...) (lambda (name again) (cond clause ... (else last ...)))))
    ((_ (name clause ...) body ...)
     (%guard (lambda () body ...) (lambda (name again) (cond clause ... (else (again))))))))

;;; Promises. The third slot is a cell of (done? . value or thunk), which a chain of delay-force comes to share.

(define %promise-type (list 'promise))
(define-syntax %promise (syntax-rules () ((_ done? contents) (vector %record %promise-type (cons done? contents)))))
(define-syntax delay-force (syntax-rules () ((_ promise) (%promise #f (lambda () promise)))))
(define-syntax delay (syntax-rules () ((_ value) (delay-force (%promise #t value)))))
(define (promise? x) (%is? x %promise-type))
(define (make-promise x) (if (promise? x) x (%promise #t x)))

(define (force promise)
  (cond ((not (promise? promise)) promise)
        ((car (vector-ref promise 2)) (cdr (vector-ref promise 2)))
        (else
         (let* ((next (make-promise ((cdr (vector-ref promise 2)))))
                (cell (vector-ref promise 2)))
           (unless (car cell)
             (set-car! cell (car (vector-ref next 2)))
             (set-cdr! cell (cdr (vector-ref next 2)))
             (vector-set! next 2 cell))
           (force promise)))))

;;; Ports

(define (call-with-port port use) (let ((result (use port))) (close-port port) result))
(define (call-with-input-file name use) (call-with-port (open-input-file name) use))
(define (call-with-output-file name use) (call-with-port (open-output-file name) use))
(define (with-input-from-file name body)
  (call-with-input-file name (lambda (port) (parameterize ((current-input-port port)) (body)))))
(define (with-output-to-file name body)
  (call-with-output-file name (lambda (port) (parameterize ((current-output-port port)) (body)))))
